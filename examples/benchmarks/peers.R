# Runs one R peer for peers.py: Rscript peers.R TASK FOLDER ARGUMENT...
arguments <- commandArgs(trailingOnly = TRUE)
task <- arguments[1]
place <- function(name) file.path(arguments[2], name)
save_matrix <- function(values, name) {
  write.table(unclass(as.matrix(values)), place(name), row.names = FALSE, col.names = FALSE)
}
suppressMessages(library(if (task == "huge") "huge" else "BDgraph", character.only = TRUE))

if (task == "simulate") {
  set.seed(as.integer(arguments[6]))
  drawn <- bdgraph.sim(
    p = as.integer(arguments[3]), n = as.integer(arguments[4]), graph = arguments[5],
    prob = if (arguments[5] == "random") 0.04 else 0.2
  )
  save_matrix(drawn$data, "data.txt")
  save_matrix(drawn$G, "result.txt")
  quit()
}

set.seed(1)
observations <- scale(as.matrix(read.table(place("data.txt"))))
began <- Sys.time()
if (task == "bdgraph") {
  iterations <- as.integer(arguments[3])
  scores <- bdgraph.mpl(
    observations, iter = iterations, burnin = iterations %/% 5,
    g.prior = as.numeric(arguments[4]), cores = 1, verbose = FALSE
  )$p_links
} else if (task == "copula") {
  iterations <- as.integer(arguments[3])
  scores <- bdgraph(
    as.matrix(read.table(place("data.txt"))), method = "gcgm", iter = iterations,
    burnin = iterations %/% 2, g.prior = as.numeric(arguments[4]), cores = 1, verbose = FALSE
  )$p_links
} else {
  # An edge ranks by how many of the penalties it survives.
  graphs <- huge(
    observations, method = arguments[3], nlambda = 50, lambda.min.ratio = 0.05, verbose = FALSE
  )$path
  scores <- Reduce(`+`, lapply(graphs, as.matrix))
}
cat(as.numeric(difftime(Sys.time(), began, units = "secs")), file = place("seconds.txt"))
save_matrix(scores, "result.txt")
