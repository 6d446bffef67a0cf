package rtt

import (
	"bytes"
	"encoding/csv"
	"errors"
	"io"
	"slices"
	"strings"
)

// A table is the cells of a CSV file, without blank rows or the titles above it.
type table struct {
	separator rune
	header    row
	rows      []row
	width     int // of the longest row
}

type row struct {
	line   int
	fields []string
}

// cell returns "" past the end of the row.
func (r row) cell(column int) string {
	if column >= len(r.fields) {
		return ""
	}
	return r.fields[column]
}

func parseTable(text []byte, separator rune) (*table, error) {
	reader := csv.NewReader(bytes.NewReader(text))
	reader.Comma = separator
	reader.FieldsPerRecord = -1
	reader.LazyQuotes = true
	reader.TrimLeadingSpace = separator != '\t'
	t := &table{separator: separator}
	var rows []row
	for {
		fields, err := reader.Read()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return nil, err
		}
		for i := range fields {
			fields[i] = strings.TrimSpace(fields[i])
		}
		for len(fields) > 0 && fields[len(fields)-1] == "" {
			fields = fields[:len(fields)-1]
		}
		isTitle := len(fields) == 1 && len(rows) == 0
		if len(fields) > 0 && !isTitle {
			line, _ := reader.FieldPos(0)
			rows = append(rows, row{line, fields})
			t.width = max(t.width, len(fields))
		}
	}
	if len(rows) < 2 {
		return nil, errors.New("it has no table: expected a row of region names, then a row of times for each region")
	}
	t.header = rows[0]
	t.rows = rows[1:]
	return t, nil
}

// likelySeparator prefers the marks that cannot be decimal ones, if most lines have them.
func likelySeparator(text []byte) rune {
	lines := slices.DeleteFunc(bytes.Split(text, []byte("\n")), func(line []byte) bool { return len(bytes.TrimSpace(line)) == 0 })
	for _, mark := range ";\t|" {
		with := 0
		for _, line := range lines {
			if bytes.ContainsRune(bytes.TrimSpace(line), mark) {
				with++
			}
		}
		if 2*with > len(lines) {
			return mark
		}
	}
	return ','
}
