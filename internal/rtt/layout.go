package rtt

import (
	"fmt"
	"slices"
	"strings"
)

// A layout says what the columns of a table hold. Those that it leaves out are
// remarks.
type layout struct {
	names int   // the region of each row
	times []int // one for each row, in the order in which validators take the regions
}

func findLayout(t *table, numbers *numberParser) (l layout, err error) {
	l.names, err = findNames(t, numbers)
	if err != nil {
		return l, err
	}
	l.times, err = findTimes(t, l.names)
	if err != nil {
		return l, err
	}
	return l, l.checkRemarks(t, numbers)
}

// folded is the same for names that differ only in case.
func folded(name string) string { return strings.ToLower(strings.ToUpper(name)) }

// findNames returns the column in which most of the other columns' headings recur.
func findNames(t *table, numbers *numberParser) (int, error) {
	headings := make(map[string]int) // the last column of each
	for column, heading := range t.header.fields {
		headings[folded(heading)] = column
	}
	found := make([]map[string]bool, t.width)
	for _, r := range t.rows {
		for column, cell := range r.fields {
			if at, ok := headings[folded(cell)]; ok && cell != "" && at != column {
				if found[column] == nil {
					found[column] = make(map[string]bool)
				}
				found[column][folded(cell)] = true
			}
		}
	}
	best := 0
	for column := range found {
		if len(found[column]) > len(found[best]) {
			best = column
		}
	}
	for rival := best + 1; rival < t.width; rival++ {
		if len(found[rival]) < len(t.rows) {
			continue
		}
		// Where regions are numbered, times may equal their names by chance.
		byChance := best == 0 && numbers.resemblesTime(t.rows[0].cell(rival))
		differs := slices.ContainsFunc(t.rows, func(r row) bool { return !strings.EqualFold(r.cell(best), r.cell(rival)) })
		if differs && !byChance {
			return 0, fmt.Errorf("columns %d and %d both name every region: keep only the one that says where each row is from",
				best+1, rival+1)
		}
	}
	return best, nil
}

// findTimes returns the columns whose headings name a row.
func findTimes(t *table, names int) (times []int, err error) {
	for _, r := range t.rows {
		name := r.cell(names)
		at := -1
		for column, heading := range t.header.fields {
			if column == names || name == "" || !strings.EqualFold(heading, name) {
				continue
			}
			if at >= 0 {
				return nil, fmt.Errorf("line %d: region %q in column %d is repeated", t.header.line, heading, column+1)
			}
			at = column
		}
		switch {
		case at < 0:
			return nil, fmt.Errorf("line %d: region %q is not among the names in line %d", r.line, name, t.header.line)
		case slices.Contains(times, at):
			return nil, fmt.Errorf("line %d: region %q has a second row", r.line, name)
		}
		times = append(times, at)
	}
	// Names amid or after the times show that the columns were rearranged, and
	// then the rows have the order that was meant.
	if names < slices.Min(times) {
		slices.Sort(times)
	}
	return times, nil
}

// checkRemarks refuses to ignore what may be a time: one of a region whose row is
// missing, or one that a stray separator has pushed out of its column.
func (l layout) checkRemarks(t *table, numbers *numberParser) error {
	times := slices.Sorted(slices.Values(l.times))
	for _, r := range t.rows {
		maySplit := false // a time so far may be the first half of one with a decimal comma
		for column, cell := range r.fields {
			if _, isTime := slices.BinarySearch(times, column); isTime {
				if t.separator == ',' && isWhole(cell) && isWhole(r.cell(column+1)) {
					maySplit = true
				}
				continue
			}
			if column == l.names || !numbers.resemblesTime(cell) {
				continue
			}
			switch heading := t.header.cell(column); {
			case heading == "" && column < min(l.names, times[0]): // the rows are numbered
			case heading == "":
				return fmt.Errorf("line %d: it has %d times for %d regions: %q in column %d has no heading",
					r.line, len(l.times)+1, len(l.times), cell, column+1)
			case !announcesRemarks(heading):
				return fmt.Errorf(`region %q has no row, though line %d has the time %q for it: `+
					`add the row, or call the column "notes"`, heading, r.line, cell)
			case maySplit:
				return fmt.Errorf("line %d, column %q: %q may be a time that a decimal comma has pushed aside: "+
					"use decimal points, or put a word in the remark", r.line, heading, cell)
			}
		}
	}
	return nil
}

func isWhole(cell string) bool { return cell != "" && strings.Trim(cell, "0123456789") == "" }

func announcesRemarks(heading string) bool {
	return slices.Contains([]string{"note", "remark", "comment", "description", "id", "#"}, strings.TrimSuffix(folded(heading), "s"))
}
