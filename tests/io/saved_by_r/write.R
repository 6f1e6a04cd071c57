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
