# Writes the columns of an R package's data as doubles, led by their two dimensions: Rscript columns.R NAME FILE
arguments <- commandArgs(TRUE)

from <- function(package, name, object = name) {
  data(list = name, package = package, envir = environment())
  get(object)
}
x <- switch(arguments[1],
  human = from("susieR", "N3finemapping")$X,
  mouse = from("BGLR", "mice", "mice.X"),
  wheat = from("BGLR", "wheat", "wheat.X"),
  leukemia = t(Biobase::exprs(from("ALL", "ALL"))),
  bladder = t(Biobase::exprs(from("bladderbatch", "bladderdata", "bladderEset")))
)
writeBin(as.double(c(dim(x), x)), arguments[2])
