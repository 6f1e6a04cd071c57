# Reads lines of a file, its rows and its columns; the first column is the response.
# Answers each with a line of the seconds and inclusion probabilities, and a line of the sets.
input <- file("stdin", "r")
invisible(loadNamespace("susieR"))
while (length(line <- readLines(input, 1))) {
  job <- strsplit(line, "\t")[[1]]
  shape <- as.integer(job[2:3])
  table <- matrix(readBin(job[1], "double", prod(shape)), shape[1])
  x <- table[, -1]
  time <- system.time(fit <- suppressMessages(susieR::susie(x, table[, 1])), gcFirst = FALSE)
  cat(sum(time[1:2]), fit$pip, "\n")
  cat(vapply(fit$sets$cs, function(set) paste(set - 1, collapse = ","), ""), "\n")
  flush(stdout())
}
