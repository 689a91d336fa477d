"""What is known of NumPy's, pandas' and the caller's functions, from their names."""

READ_NEIGHBOURS = {
    *("shift", "diff", "pct_change", "rolling", "expanding", "ewm", "ffill", "bfill", "interpolate", "duplicated"),
    *("cumsum", "cumprod", "cummax", "cummin", "nancumsum", "nancumprod", "cumulative_sum", "accumulate"),
    *("roll", "convolve", "gradient", "ediff1d", "lfilter"),
}
GROUP_ROWS = {"groupby", "group_by"}
REORDER_ROWS = {"sort_values", "sort_index", "sample", "reset_index", "droplevel"}
HANDLE_GAPS = {
    *("isna", "isnull", "notna", "notnull", "isnan", "isnat", "isfinite", "is_null", "is_nan", "masked_invalid"),
    *("fillna", "fill_null", "fill_nan", "nan_to_num", "combine_first", "fmax", "fmin", "transform", "fit_transform"),
    *("ffill", "bfill", "interpolate", "compare_with_itself"),
}
# A column has one type, so a function of one value at a time asks for its type only to find the gaps.
HANDLE_GAPS_ONE_BY_ONE = {"isinstance"}
ONE_BY_ONE = {"map", "apply", "comprehension"}
# With these, a function may mean to turn an infinity into a gap.
MAKE_GAPS = {"nan", "NA", "where", "mask"}
# Their results have a row for each argument, and not for each row.
STACK_ARGUMENTS = {"vstack", "stack", "array", "asarray"}
# These take booleans as they are. All of NumPy's other functions, and all other methods, get them as numbers.
TAKE_BOOLEANS = {
    *("any", "all", "nonzero", "flatnonzero", "compress", "extract", "asarray", "array", "roll", "shift", "reindex"),
    *("fillna", "ffill", "bfill", "combine_first", "dropna", "isna", "isnull", "notna", "notnull"),
    *("map", "apply", "replace", "astype", "copy", "cumsum", "zip"),
}
# A categorical would return categories from these, even for numbers, so they get its labels.
MAKE_NEW_LABELS = {"map", "apply", "replace", "transform"}
# Their arguments are tables or lists of labels, and not rows.
LOOK_UP = {"map", "replace", "isin", "reindex", "get", "searchsorted"}
