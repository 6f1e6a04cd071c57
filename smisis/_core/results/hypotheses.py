"""statsmodels' tests of linear hypotheses, which need `params` as a plain array."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from statsmodels.base.model import LikelihoodModelResults

from smisis._core.results.estimates import RegressionResults
from smisis._core.results.record.record import tested_coefficients


class HypothesisTests(RegressionResults):
    def _unlabelled(self) -> LikelihoodModelResults:
        record = self._record
        params = tested_coefficients(record) if record.estimates.outputs else self._wald.coefficients
        results = LikelihoodModelResults(self.model, params, self.cov_params_default, use_t=self.use_t)
        results.df_resid = self.df_resid
        return results

    def t_test(self, r_matrix: Any, *args: Any, **kwargs: Any) -> Any:
        """statsmodels' ``t_test``, as in ``t_test("x1 = x2")``. It does not allow for the selection."""
        return self._unlabelled().t_test(r_matrix, *args, **kwargs)

    def wald_test(self, r_matrix: Any, *args: Any, scalar: bool = True, **kwargs: Any) -> Any:
        """statsmodels' ``wald_test`` of a joint hypothesis. It does not allow for the selection."""
        return self._unlabelled().wald_test(r_matrix, *args, scalar=scalar, **kwargs)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> Any:
        """statsmodels' ``wald_test_terms``: a test of each term over all its columns and classes.

        It does not allow for the selection.
        """
        recipe = self._record.recipe
        widths = [("Intercept", 1)] * recipe.intercept
        widths += [(term.name, len(term.column_names)) for term in recipe.terms if term.column_names]
        n_columns, n_outputs = self._record.estimates.coefficients.shape
        by_term = [
            (name, np.kron(np.eye(n_outputs), np.eye(n_columns)[stop - width : stop]))
            for (name, width), stop in zip(widths, accumulate(width for _, width in widths), strict=True)
        ]
        tests = [(name, rows) for name, rows in by_term if len(rows) > 1 or not skip_single]
        for part in combine_terms or ():
            matching = [rows for name, rows in by_term if part in name]
            if not matching:
                raise ValueError(f"combine_terms has {part!r}, which is in the name of no term of the model.")
            tests.append((part, np.vstack(matching)))
        return self._unlabelled().wald_test_terms(True, [*tests, *(extra_constraints or ())], scalar=scalar)

    def t_test_pairwise(self, *args: Any, **kwargs: Any) -> None:
        """Not available: it reads statsmodels' own description of the formula."""
        raise NotImplementedError(
            "Compare the levels with t_test, giving it a row of contrasts for each pair."
        )
