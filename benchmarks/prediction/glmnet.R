# Runs cv.glmnet for methods.py. Each line of input asks for one fit. One line of output answers it with the
# processor time and the coefficients at lambda.min.
suppressMessages({
  library(glmnet)
  library(survival)
})

requests <- file("stdin", "r")
while (length(line <- readLines(requests, 1))) {
  request <- strsplit(line, "\t")[[1]]
  family <- request[2]
  numbers <- as.numeric(request[3:6])  # rows, columns, alpha, seed
  table <- matrix(readBin(request[1], "double", numbers[1] * numbers[2]), nrow = numbers[1])
  x <- table[, -(1:2)]
  # glmnet refuses a time of 0. The partial likelihood goes only by the times' order.
  y <- if (family == "cox") Surv(rank(table[, 1], ties.method = "min"), table[, 2]) else table[, 1]
  set.seed(numbers[4])
  time <- system.time(fit <- suppressWarnings(cv.glmnet(x, y, family = family, alpha = numbers[3])))
  coefficients <- unlist(lapply(c(coef(fit, s = "lambda.min")), as.numeric))
  cat(sprintf("%.17g", c(sum(time[1:2]), if (family == "cox") 0, coefficients)), "\n")
  flush(stdout())
}
