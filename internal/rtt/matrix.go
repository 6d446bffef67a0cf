package rtt

import (
	"fmt"
	"slices"
	"strings"

	"github.com/odontoceti-bft/odontoceti/internal/textfile"
)

const maxMatrixBytes = 16 << 20

// A matrix is a table whose first row and one column name the same regions.
type matrix struct {
	regions []string
	cells   [][]float64
}

func readMatrix(path string) (*matrix, error) {
	text, err := textfile.Read(path, maxMatrixBytes)
	if err != nil {
		return nil, err
	}
	m, err := parseMatrix(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return m, nil
}

// parseMatrix tries every separator, since remarks may be full of a wrong one.
// Only the right one makes the names of rows and columns match.
func parseMatrix(text []byte) (*matrix, error) {
	m, err := parseSeparated(text, likelySeparator(text))
	if err == nil {
		return m, nil
	}
	for _, separator := range ",;\t|" {
		if m, err := parseSeparated(text, separator); err == nil {
			return m, nil
		}
	}
	return nil, err
}

func parseSeparated(text []byte, separator rune) (*matrix, error) {
	t, err := parseTable(text, separator)
	if err != nil {
		return nil, err
	}
	numbers := newNumberParser()
	l, err := findLayout(t, numbers)
	if err != nil {
		return nil, err
	}
	m := new(matrix)
	for _, column := range l.times {
		m.regions = append(m.regions, t.header.cell(column))
	}
	m.cells = make([][]float64, len(m.regions))
	for _, r := range t.rows {
		i := m.find(r.cell(l.names))
		for j, column := range l.times {
			value, err := numbers.parse(r.cell(column))
			if err != nil {
				return nil, fmt.Errorf("line %d, column %q: %w", r.line, m.regions[j], err)
			}
			m.cells[i] = append(m.cells[i], value)
		}
	}
	return m, nil
}

func (m *matrix) find(region string) int {
	return slices.IndexFunc(m.regions, func(name string) bool { return strings.EqualFold(name, region) })
}

// inOrder returns the cells with their rows and columns in the given order.
func (m *matrix) inOrder(regions []string) ([][]float64, error) {
	var places []int
	for _, name := range regions {
		places = append(places, m.find(name))
		if m.find(name) < 0 {
			return nil, fmt.Errorf("it lacks region %q", name)
		}
	}
	cells := make([][]float64, len(regions))
	for i, from := range places {
		for _, to := range places {
			cells[i] = append(cells[i], m.cells[from][to])
		}
	}
	return cells, nil
}
