package store

import (
	"errors"
	"slices"

	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// A level is a log of runs.
type level struct {
	log *log
	// runs are the level's runs that are complete and still needed, the oldest first.
	runs []run
	// partial is nil unless the log ends with a run that is being written.
	partial *partialRun
	// synced and freed are the positions up to which the log was last synced and trimmed.
	synced, freed Position
}

// A partialRun is a run that lacks its last page.
type partialRun struct {
	run
	// resume is the least entry that may come next.
	resume entry
	// source yields the entries that are left. If it is nil, it can be made again from resume.
	source *stream
}

// load finds the runs that have entries of records from a position on. It reads only the last page of each run,
// starting with the newest run.
func (l *level) load(from Position) error {
	start := l.log.start()
	end := l.log.end()
	l.freed = start
	l.synced = end
	for next := end; next > start; {
		p, err := readPage(l.log, next-1, nil)
		if err != nil {
			return err
		}
		if p.end <= from || p.number >= next-start {
			break
		}
		r := run{span: p.span, log: l.log, pages: Extent{Start: next - 1 - p.number, End: next}}
		switch {
		case p.last && len(l.runs) > 0 && r.end >= l.runs[len(l.runs)-1].end:
			return l.log.damaged(next-1, errors.New("its run is out of order"))
		case p.last:
			l.runs = append(l.runs, r)
		case next == end:
			l.partial = &partialRun{run: r, resume: successor(p.entries)}
		}
		next = r.pages.Start
	}
	slices.Reverse(l.runs)
	return nil
}

// successor returns the least possible entry above the last entry of a page.
func successor(entries []entry) entry {
	e := entries[len(entries)-1]
	e.at++
	return e
}

// begin starts a partial run at the end of the log.
func (l *level) begin(s span) {
	end := l.log.end()
	l.partial = &partialRun{run: run{span: s, log: l.log, pages: Extent{Start: end, End: end}}}
}

// extend writes at most the given number of pages of the partial run, whose source must have entries. If the source
// ends, the partial run is synced and becomes a run.
func (l *level) extend(pages Position, b *pageWriter) error {
	d := l.partial
	for pages > 0 && !d.source.ended() {
		records, err := b.addPages(d, pages)
		if err != nil {
			return err
		}
		if err := l.log.write(records...); err != nil {
			return err
		}
		pages -= Position(len(records))
	}
	if !d.source.ended() && d.pages.End-l.synced < b.sizes.syncPages {
		return nil
	}
	if err := l.log.sync(); err != nil {
		return err
	}
	l.synced = d.pages.End
	if d.source.ended() {
		l.runs = append(l.runs, d.run)
		l.partial = nil
	}
	return nil
}

// upTo returns the runs that have entries only of records before a position.
func (l *level) upTo(end Position) []run {
	count := 0
	for count < len(l.runs) && l.runs[count].end <= end {
		count++
	}
	return l.runs[:count]
}

// forget gives up the runs that [level.upTo] returns, and reports whether there were any.
func (l *level) forget(end Position) bool {
	count := len(l.upTo(end))
	l.runs = l.runs[count:]
	return count > 0
}

// free trims the pages that are no longer needed, but at most the given number.
func (l *level) free(pages Position) error {
	needed := l.log.end()
	if l.partial != nil {
		needed = l.partial.pages.Start
	}
	if len(l.runs) > 0 {
		needed = l.runs[0].pages.Start
	}
	before := min(needed, l.freed+pages)
	if before == l.freed {
		return nil
	}
	l.freed = before
	return l.log.trim(before)
}

// A pageWriter makes pages, in a buffer that it uses again.
type pageWriter struct {
	sizes  sizes
	buffer codec.Writer
}

// addPages adds at most the given number of pages to a partial run, and at most one batch. It returns the pages'
// records, which are valid until the next call.
func (b *pageWriter) addPages(d *partialRun, pages Position) ([][]byte, error) {
	var records [][]byte
	b.buffer = b.buffer[:0]
	room := make([]entry, b.sizes.pageEntries)
	for range min(pages, Position(b.sizes.batchRecords)) {
		entries, err := d.source.take(room)
		if err != nil {
			return nil, err
		}
		p := page{span: d.span, number: d.pages.End - d.pages.Start, last: d.source.ended(), entries: entries}
		start := len(b.buffer)
		p.write(&b.buffer)
		records = append(records, b.buffer[start:])
		d.pages.End++
		d.resume = successor(p.entries)
		if p.last {
			break
		}
	}
	return records, nil
}
