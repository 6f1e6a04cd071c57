# Writes one data set of an R package as CSV, with the response in y: Rscript export.R NAME FILE
arguments <- commandArgs(TRUE)

from <- function(package, name, object = name) {
  suppressMessages(library(package, character.only = TRUE))
  data(list = name, package = package, envir = environment())
  get(object)
}
leukemias <- function(response) {
  all <- from("ALL", "ALL")
  list(response(Biobase::pData(all)), t(Biobase::exprs(all)))
}
bladders <- function(outcomes) {
  set <- from("bladderbatch", "bladderdata", "bladderEset")
  list(factor(set$outcome, outcomes), t(Biobase::exprs(set)))
}
numbers <- function(frame) as.matrix(Filter(is.numeric, frame))
b_cell <- function(patients, y) replace(y, !startsWith(as.character(patients$BT), "B"), NA)

set <- switch(arguments[1],
  "ALL BCR/ABL" = leukemias(function(p) b_cell(p, factor(p$mol.biol, c("NEG", "BCR/ABL")))),
  "ALL hyperdiploid" = leukemias(function(p) p$kinet),
  "ALL relapse" = leukemias(function(p) p$relapse),
  "ALL drug resistance" = leukemias(function(p) p$mdr),
  "ALL stage" = leukemias(function(p) factor(p$BT, paste0("B", 1:4))),
  "ALL age" = leukemias(function(p) p$age),
  "bladder CIS" = bladders(c("sTCC-CIS", "sTCC+CIS")),
  "bladder type" = bladders(c("Biopsy", "mTCC", "Normal", "sTCC-CIS", "sTCC+CIS")),
  "Alzheimer" = with(list(d = from("modeldata", "ad_data")), list(d$Class, numbers(d))),
  "Parkinson" = with(list(d = from("modeldata", "pd_speech")), list(d$class, numbers(d))),
  "meats" = with(list(d = from("modeldata", "meats")), list(d$fat, numbers(d[1:100]))),
  "gasoline" = with(from("pls", "gasoline"), list(octane, unclass(NIR))),
  "N3finemapping" = with(from("susieR", "N3finemapping"), list(Y[, 1], X)),
  "Arabidopsis" = {
    cross <- from("qtl", "multitrait")
    list(log1p(cross$pheno[, 1]), pull.geno(fill.geno(cross, method = "argmax")))
  }
)
known <- !is.na(set[[1]])
write.csv(data.frame(y = set[[1]][known], set[[2]][known, ]), arguments[2], row.names = FALSE)
