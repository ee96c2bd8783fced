# Writes workspace.RData, classes.rds and lfq.rda, with invented values. Run it in this folder, with base R alone.
fish <- data.frame(age = c(1, 2, 3), length = c(20, 28, 33))
growth <- function(t, Linf = 40, K = 0.5) Linf * (1 - exp(-K * t))
compiled <- compiler::cmpfun(growth)
model <- lm(length ~ age, fish)
settings <- new.env()
save(growth, fish, compiled, model, settings, file = "workspace.RData")

days <- c("2021-01-01", "2021-07-01", NA)
Sys.setenv(TZ = "America/Santiago")
fish$west <- as.POSIXct(days)
Sys.setenv(TZ = "Pacific/Auckland")
fish$date_line <- as.POSIXct(days)
fish$timed <- as.POSIXct(c("2021-01-01 08:30", "2021-07-01 09:10", NA))
fish$zoned <- as.POSIXct(days, tz = "Asia/Tokyo")
fish$listed <- as.POSIXlt(days)
# The classes of data.table, chron, zoo and bit64, as those packages store them.
fish$idate <- structure(as.integer(as.Date(days)), class = c("IDate", "Date"))
fish$chron <- structure(c(0.5, 181, NA), origin = c(month = 1, day = 1, year = 2021), class = c("chron", "dates", "times"))
fish$yearmon <- structure(c(2021, 2021.5, NA), class = "yearmon")
fish$tag <- structure(c(5, 7, -0) * 2^-1074, class = "integer64")
fish$weeks <- as.difftime(c(1L, 2L, NA), units = "weeks")
saveRDS(fish, "classes.rds")

# TropFishR's length frequencies, as lfqRestructure leaves them, beside a data frame.
catch <- matrix(c(30L, 50L, 12L, NA, 21L, 44L), 3, dimnames = list(c(11, 13, 15), NULL))
lfq <- structure(
  list(sample.no = 1:2, midLengths = c(11, 13, 15), dates = as.Date(c("2023-01-15", "2023-03-20")), catch = catch,
       rcounts = catch / 10, par = list(Linf = 20)),
  class = "lfq"
)
turned <- lfq
turned$catch <- t(catch)
fish <- data.frame(age = c(1, 2, 3), length = c(20, 28, 33))
save(lfq, turned, fish, file = "lfq.rda")
