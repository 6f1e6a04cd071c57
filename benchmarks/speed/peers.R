# Rscript peers.R METHOD FAMILY N P D FOLDER. Prints seconds, megabytes, then a line for each model offered.
given <- commandArgs(TRUE)
method <- given[1]
if (!suppressMessages(requireNamespace(method, quietly = TRUE))) quit(status = 3)
n <- as.numeric(given[3])
X <- matrix(readBin(file.path(given[6], "X"), "double", n * as.numeric(given[4])), n)
y <- readBin(file.path(given[6], "y"), "double", n)

fit <- function(X) {
  if (method == "glmnet") return(predict(glmnet::glmnet(X, y, family = given[2]), type = "nonzero"))
  invisible(capture.output(found <- SIS::SIS(X, y, family = given[2], nsis = as.numeric(given[5]))))
  list(found$ix)
}
invisible(fit(X[, 1:100]))
before <- sum(gc(reset = TRUE)[, 2])
seconds <- system.time(models <- fit(X))[["elapsed"]]
cat(seconds, sum(gc()[, 6]) - before, "\n")
for (model in models) cat(unlist(model), "\n")
