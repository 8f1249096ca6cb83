# Runs huge's neighbourhood selection for scale.py: Rscript neighbourhoods.R FOLDER ROWS COLUMNS
arguments <- commandArgs(trailingOnly = TRUE)
n <- as.integer(arguments[2])
p <- as.integer(arguments[3])
suppressMessages(library(huge))
observations <- matrix(readBin(file.path(arguments[1], "data.bin"), "double", n * p), n, p)
began <- Sys.time()
# A short path down to just below the noise: lower penalties only cost time.
penalties <- sqrt(2 * log(p) / n) * c(1.5, 1.2, 1, 0.8, 0.65)
slopes <- huge(scale(observations), lambda = penalties, method = "mb", verbose = FALSE)$beta
seconds <- as.numeric(difftime(Sys.time(), began, units = "secs"))
sizes <- Reduce(`+`, lapply(slopes, abs))
found <- Matrix::summary(Matrix::triu(sizes + Matrix::t(sizes), 1))
writeBin(as.numeric(c(found$i, found$j, found$x)), file.path(arguments[1], "result.bin"))
cat(seconds, gsub("\\D", "", grep("VmHWM", readLines("/proc/self/status"), value = TRUE)))
