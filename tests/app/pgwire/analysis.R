suppressMessages(library(dplyr))
db <- DBI::dbConnect(RPostgreSQL::PostgreSQL(), host = "127.0.0.1", port = commandArgs(TRUE)[1],
                     dbname = "halfspace", user = "ana", password = Sys.getenv("HALFSPACE_TOKEN"))
show <- function(rows) write.table(rows, quote = FALSE, row.names = FALSE, col.names = FALSE)

show(t(DBI::dbListTables(db)))
show(t(DBI::dbListFields(db, "people")))
tbl(db, "people") |>
  filter(age >= 10, town == "Ely") |>
  group_by(sex) |>
  summarise(n = n(), age = mean(age, na.rm = TRUE)) |>
  collect() |>
  show()
show(DBI::dbGetQuery(db, "SELECT term, estimate FROM linear_regression((SELECT age, sex FROM people))"))
