package sqlite

import (
	"encoding/json"
	"reflect"
	"regexp"
)

// translations turn the store's PostgreSQL spelling into SQLite's, in this order.
var translations = []struct {
	from *regexp.Regexp
	to   string
}{
	{regexp.MustCompile(`sealpost\.`), ``},
	{regexp.MustCompile(`\((\w+) \+ 0\)`), `$1`},
	{regexp.MustCompile(`position\((\$\d+) IN (\w+)\)`), `instr($2, $1)`},
	{regexp.MustCompile(`= ANY\((\$\d+)\)`), `IN (SELECT value FROM json_each($1))`},
	{regexp.MustCompile(`= ANY\(ARRAY\(`), `IN (SELECT * FROM (`},
	{regexp.MustCompile(`unnest\((\$\d+)::\w+\[\]\) AS (\w+)\(value\)`), `json_each($1) AS $2`},
	// A table-valued function is the one kind of join whose argument may use the row on its left.
	{regexp.MustCompile(`(?s)LATERAL \((.*?)\) AS newest`), `json_each((SELECT json_group_array(value) FROM ($1))) AS newest`},
	{regexp.MustCompile(`\$(\d+)`), `?$1`},
}

func translate(text string) string {
	for _, t := range translations {
		text = t.from.ReplaceAllString(text, t.to)
	}
	return text
}

// translateArgs turns each array into the JSON that json_each takes.
func translateArgs(args []any) []any {
	for i, arg := range args {
		if _, blob := arg.([]byte); !blob && reflect.ValueOf(arg).Kind() == reflect.Slice {
			array, _ := json.Marshal(arg) // numbers and strings
			args[i] = string(array)
		}
	}
	return args
}
