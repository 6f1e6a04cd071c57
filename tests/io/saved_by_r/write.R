# Writes the files of this folder: Rscript write.R
people <- data.frame(
  group = factor(c("tumour", "normal", NA), c("tumour", "normal")),
  visits = c(1L, NA, 3L),
  dose = c(0.5, NA, 2),
  smokes = c(TRUE, NA, FALSE),
  site = c("Z\u00fcrich", NA, "Oslo"),
  followed = as.difftime(c(1, 2, NA), units = "weeks"),
  row.names = c("s1", "s2", "s3")
)
saveRDS(people, "people.rds")

genes <- matrix(1:21 + 0.5, 7, dimnames = list(paste0("g", 1:7), c("s1", "s2", "s3")))
y <- c(s3 = 30, s1 = 10, s2 = 20)
save(genes, y, people, file = "study.RData", compress = "xz")

# The other objects are read one at a time, with sheet=.
library(Matrix)
ids <- c("a", "b", "c", "d")
x <- matrix(c(0, 1, 0, 2, 3, 0, 0, 4, 0, 0, 5, 0), 4, dimnames = list(ids, c("g1", "g2", "g3")))
back <- function(values) setNames(values, rev(ids))
square <- crossprod(x)
labels <- list(
  named = list(x = x, factor = back(factor(c("v", "v", "u", NA))), text = back(c("v", "v", "u", NA)),
               day = back(as.Date("2020-01-01") + 0:3)),
  column = list(x = x, y = x[4:1, ] %*% c(1, 1, 1)),
  bound = list(x = x, y = cbind(ill = 1:4, 9 - 1:4)),
  times = list(x = t(x), y = survival::Surv(c(5, 6, 7, 8), c(TRUE, FALSE, TRUE, TRUE))),
  left = list(x = x, y = survival::Surv(c(5, 6, 7, 8), c(1, 0, 1, 1), type = "left")),
  frame = data.frame(
    reads = bit64::as.integer64(c("9007199254740993", NA, "-3")), falling = 3:1, since = as.Date("2000-01-01"),
    id = as.character(c(1.1 + 0.1, NA, 1e5)), until = as.Date(c("9999-12-31", "1500-03-01", NA)),
    grade = addNA(ordered(c("low", NA, "high"), c("low", "high"))), row.names = c(7003L, 7001L, 7002L)
  ),
  by_column = list(x = as(x, "CsparseMatrix")), by_row = list(x = as(x, "RsparseMatrix")),
  triplets = list(x = as(x, "TsparseMatrix")), dense = list(x = Matrix(x, sparse = FALSE)),
  pattern = list(x = as(as(x, "CsparseMatrix"), "nMatrix")), symmetric = list(x = as(square, "CsparseMatrix")),
  fit = structure(list(call = quote(lm(y ~ x)), residuals = 1:4), class = "lm"), helper = function(value) value + 1
)
saveRDS(labels, "labels.rds")

columns <- data.frame(x = 1:3)
columns$y <- scale(c(1, 2, 3))
columns$end <- survival::Surv(c(5, 6, 7), factor(c(2, 0, 1), 0:2, c("censor", "relapse", "death")))
saveRDS(columns, "matrix_columns.rds")
