package store

import (
	"errors"
	"fmt"
	"math"
	"slices"
)

// An index is the tail and the levels that archive.go draws. It decides which runs are written and dropped.
type index struct {
	disk  Disk
	sizes sizes
	tail  tail
	// levels are the levels whose logs are open. The higher a level is, the older are its records.
	levels     []*level
	pageWriter pageWriter
	// sorted saves an allocation for each flush.
	sorted []entry
}

// open finds the runs of a log of receipts with the given bounds, and leaves the tail empty after them.
func (x *index) open(start, end Position) error {
	// A disk cannot list its logs, and opening a log creates it. So the loop relies on two facts: a level has no log
	// until the level below has pages, and level 0 has no log until a tail has been full.
	for more := end >= x.sizes.runRecords; more; {
		l, err := x.openLevel()
		if err != nil {
			return err
		}
		more = l.log.end() > 0
	}
	covered := start
	for number, l := range slices.Backward(x.levels) {
		if err := l.load(covered); err != nil {
			return err
		}
		if len(l.runs) > 0 {
			covered = l.runs[len(l.runs)-1].end
		}
		if covered > end {
			return l.log.failed("loading", errors.New("it is ahead of the log of receipts"))
		}
		if number == 0 {
			// A flush that was cut short begins anew, since the tail may have more records by then.
			l.partial = nil
		}
	}
	x.tail = newTail(covered, 0)
	return nil
}

func (x *index) openLevel() (*level, error) {
	l := &level{log: &log{name: fmt.Sprint("index-", len(x.levels))}}
	x.levels = append(x.levels, l)
	return l, l.log.open(x.disk)
}

// level returns the level with a number, and creates it if it is the first level that has no log yet.
func (x *index) level(number int) (*level, error) {
	if number < len(x.levels) {
		return x.levels[number], nil
	}
	l, err := x.openLevel()
	if err == nil && l.log.end() > 0 {
		err = l.log.failed("opening", errors.New("it has records, but the log from which they came has lost its own"))
	}
	return l, err
}

func (x *index) close() error {
	var err error
	for _, l := range x.levels {
		err = errors.Join(err, l.log.close())
	}
	return err
}

// runs returns a new list of the runs of all levels.
func (x *index) runs() []run {
	var all []run
	for _, l := range x.levels {
		all = append(all, l.runs...)
	}
	return all
}

// full reports whether the tail should become a run.
func (x *index) full() bool { return x.tail.end-x.tail.start >= x.sizes.runRecords }

// flush makes a run of the tail, whose records must be durable.
func (x *index) flush() error {
	l, err := x.level(0)
	if err != nil {
		return err
	}
	l.begin(x.tail.span)
	x.sorted = sorted(x.tail.entries, x.sorted)
	l.partial.source, err = newStream(x.sorted, nil, entry{})
	if err != nil {
		return err
	}
	if err := l.extend(math.MaxUint64, &x.pageWriter); err != nil {
		return err
	}
	// Readers may still have the old entries.
	x.tail = newTail(x.tail.end, len(x.tail.entries))
	return nil
}

// merge advances the merge of each level by at most the given number of pages.
func (x *index) merge(pages Position) error {
	for number := range len(x.levels) {
		if err := x.beginMerge(number); err != nil {
			return err
		}
		if to := x.merging(number); to != nil {
			if err := x.advance(x.levels[number], to, pages); err != nil {
				return err
			}
		}
	}
	return nil
}

// merging returns the next level up if runs of the numbered level are being merged into it, and otherwise nil.
func (x *index) merging(number int) *level {
	if number+1 == len(x.levels) || x.levels[number+1].partial == nil {
		return nil
	}
	return x.levels[number+1]
}

// beginMerge starts to merge the oldest runs of a level, if it has enough and is not being merged.
func (x *index) beginMerge(number int) error {
	runs := x.levels[number].runs
	if len(runs) < x.sizes.mergeRuns || x.merging(number) != nil {
		return nil
	}
	to, err := x.level(number + 1)
	if err != nil {
		return err
	}
	joined := runs[0].span
	for _, r := range runs[1:x.sizes.mergeRuns] {
		joined = joined.join(r.span)
	}
	to.begin(joined)
	return nil
}

// advance writes more pages of a merge. The partial run says which runs are being read and how far, so the merge can go
// on after a restart.
func (x *index) advance(from, to *level, pages Position) (err error) {
	d := to.partial
	if d.source == nil {
		d.source, err = newStream(nil, from.upTo(d.end), d.resume)
		if err != nil {
			return err
		}
	}
	if d.source.ended() {
		// The remaining entries were all in runs that have been dropped. The partial run cannot get a last page, since
		// a page cannot be empty. So it is abandoned, and the runs that are left wait for the next merge.
		to.partial = nil
		return nil
	}
	if err := to.extend(pages, &x.pageWriter); err != nil {
		return err
	}
	if to.partial == nil {
		from.forget(d.end)
	}
	return nil
}

// drop gives up the runs and partial runs that have entries only of records before a position.
func (x *index) drop(start Position) {
	for number, l := range x.levels {
		to := x.merging(number)
		if !l.forget(start) || to == nil {
			continue
		}
		// The merge must not read on in a run that will be trimmed.
		to.partial.source = nil
		if to.partial.end <= start {
			to.partial = nil
		}
	}
}

// free trims at most the given number of pages from each level. A view without the runs that were given up must be
// published first.
func (x *index) free(pages Position) error {
	for _, l := range x.levels {
		if err := l.free(pages); err != nil {
			return err
		}
	}
	return nil
}
