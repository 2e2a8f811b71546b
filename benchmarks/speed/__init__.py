"""The measurements behind `bench_speed`. Each yields its `Row` of the table, and any `Table` of details."""
