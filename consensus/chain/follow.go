package chain

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A follower gets from others what the node lacks, one feed at a time.
//
// It asks each supplier in turn for its newest header, which cannot be forged. If the node does not soon reach a
// height that was shown, it changes to the supplier that is ahead and has waited longest. So whatever the others
// send or withhold, an honest one gets a whole turn in each rotation, and keeps it once the node is level.
type follower struct {
	*Node
	tasks sync.WaitGroup
	leads chan lead
	// shown has the suppliers that are ahead, and newest is the highest epoch that any has shown.
	shown  map[supplier]format.Height
	newest uint64
	// reached is, while that is ahead, where the last probe of a supplier ended. The next goes on
	// from there, or each would verify again all the epochs that the node lacks.
	reached map[supplier]format.Place
	// turns has the number of each supplier's last turn.
	turns        map[supplier]uint64
	turn, probes uint64
	rotation     rotation

	// ended is nil unless the feed of current is being read, which began at height began.
	current supplier
	began   format.Height
	cancel  context.CancelFunc
	ended   chan error

	// While deadline is not nil, the node is to get to goal by then. Once it has
	// failed to, it is late until it is level.
	deadline <-chan time.Time
	patience time.Duration
	goal     format.Height
	late     bool

	// made has, for each of the last beats, the time of the builder's last commit. The oldest is first.
	made       [8]dag.Time
	complained time.Time
}

// A rotation gives each supplier that is ahead one turn, all of one length.
type rotation struct {
	// turn and height are those before it began.
	turn   uint64
	height format.Height
	// cut is set if a turn was too short.
	cut bool
}

// A lead is a supplier's answer to a probe. Its place is zero if it has failed to show any.
type lead struct {
	supplier
	format.Place
	err error
}

// A report is what Status shows of the follower.
type report struct {
	known format.Height
	err   error
}

func (n *Node) follow(ctx context.Context) error {
	f := &follower{Node: n, leads: make(chan lead), patience: beat}
	f.shown, f.reached, f.turns = make(map[supplier]format.Height), make(map[supplier]format.Place), make(map[supplier]uint64)
	defer f.tasks.Wait()
	ticker := time.NewTicker(beat)
	defer ticker.Stop()
	for f.probe(ctx); ; f.steer(ctx) {
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
			f.made = [8]dag.Time(append(f.made[1:], f.view.Load().duty.progress()))
			f.probe(ctx)
		case l := <-f.leads:
			f.hear(ctx, l)
		case <-f.deadline:
			f.review()
		case err := <-f.ended:
			if f.ended = nil; err != nil || f.view.Load().signed.Height == f.began {
				delete(f.shown, f.current) // until it is probed again
			}
			f.complain(f.current, err)
		}
	}
}

func (f *follower) complain(s supplier, err error) {
	if err == nil || f.life.Err() != nil {
		return
	}
	f.report.Store(&report{f.report.Load().known, fmt.Errorf("%v: %w", s, err)})
	if time.Since(f.complained) > 10*time.Second {
		f.complained = time.Now()
		f.config.Logger.Warn("cannot follow a feed", "from", s.String(), "error", err)
	}
}

// probe asks the next supplier for its newest header.
func (f *follower) probe(ctx context.Context) {
	suppliers, from := f.suppliers(), f.view.Load().signed
	if len(suppliers) == 0 {
		return
	}
	l := lead{supplier: suppliers[f.probes%uint64(len(suppliers))]}
	f.probes++
	if last := f.reached[l.supplier]; last.Height > from.Height {
		from = last
	}
	f.tasks.Go(func() {
		attempt, cancel := context.WithTimeout(ctx, answerTimeout)
		defer cancel()
		l.err = f.read(attempt, l.supplier, from, format.Query{Count: 1, HeadersOnly: true}, func(e *format.Entry) bool {
			l.Place = e.Beyond
			return true
		})
		if l.err == nil && l.Height == 0 {
			l.Place = from
		}
		select {
		case f.leads <- l:
		case <-ctx.Done():
		}
	})
}

func (f *follower) hear(ctx context.Context, l lead) {
	v := f.view.Load()
	f.reached[l.supplier] = l.Place
	if l.source >= 0 { // that a peer is down is the Core's to tell
		f.complain(l.supplier, l.err)
	}
	switch last := f.report.Load(); {
	case l.Height > v.signed.Height:
		f.shown[l.supplier], f.newest = l.Height, max(f.newest, l.Epoch.Number)
		f.report.Store(&report{max(last.known, l.Height), last.err})
	case l.err == nil && l.source >= 0 && len(f.shown) == 0 && f.ended == nil && v.duty == nil:
		f.turnTo(ctx, l.supplier, v) // a source's feed stays open, and so has the next block at once
	}
}

// review ends the turn unless the goal is reached.
func (f *follower) review() {
	f.deadline, f.late = nil, f.view.Load().signed.Height < f.goal
	if f.late && f.ended != nil {
		f.cancel()
		f.ended, f.rotation.cut = nil, true
	}
}

// rotate begins a rotation. Longer turns waste less on changing, and one must last for the largest block.
func (f *follower) rotate(height format.Height) {
	longest := time.Hour
	if height > f.rotation.height {
		longest = max(f.patience/2, 8*time.Second)
	}
	if f.rotation.cut {
		f.patience = min(2*f.patience, longest)
	}
	f.rotation = rotation{turn: f.turn, height: height}
}

// steer starts a turn if the node needs a feed and has none, and keeps a deadline while it is behind.
func (f *follower) steer(ctx context.Context) {
	v, suppliers := f.view.Load(), f.suppliers()
	listed := make(map[supplier]bool, len(suppliers))
	for _, s := range suppliers {
		listed[s] = true
	}
	maps.DeleteFunc(f.turns, func(s supplier, _ uint64) bool { return !listed[s] })
	maps.DeleteFunc(f.shown, func(s supplier, height format.Height) bool { return !listed[s] || height <= v.signed.Height })
	maps.DeleteFunc(f.reached, func(s supplier, p format.Place) bool { return !listed[s] || p.Height <= v.signed.Height })
	ahead := slices.DeleteFunc(suppliers, func(s supplier) bool { return f.shown[s] == 0 })
	if len(ahead) == 0 {
		if f.report.Load().known <= v.signed.Height {
			f.late, f.deadline, f.patience, f.rotation.cut = false, nil, beat, false
		}
		return
	}
	if f.ended == nil && f.needsFeed(v) {
		f.turnTo(ctx, slices.MinFunc(ahead, func(a, b supplier) int { return cmp.Compare(f.turns[a], f.turns[b]) }), v)
	}
	if f.deadline == nil {
		f.deadline, f.goal = time.After(f.patience), slices.Max(slices.Collect(maps.Values(f.shown)))
	}
}

// needsFeed is asked while the node is behind. A validator has its own ways to get there, so it needs one
// only if the epoch is over, if it has missed votes, or if its Core does not gain on the chain.
func (f *follower) needsFeed(v *view) bool {
	gains := time.Duration(v.duty.progress()-f.made[0]) > time.Duration(len(f.made))*beat*5/4
	return v.duty == nil || f.newest > v.signed.Epoch.Number || f.late && (len(v.unsigned) > 0 || !gains)
}

func (f *follower) turnTo(ctx context.Context, s supplier, v *view) {
	q := format.Query{From: v.signed.Height + 1}
	switch {
	case v.snapshot:
		q = format.Query{From: v.applied, Count: 1, HeadersOnly: true}
	case len(v.unsigned) > 0:
		q.Count, q.HeadersOnly = uint64(min(max(f.shown[s], q.From), v.applied)-v.signed.Height), true
	case v.duty != nil:
		q.Count = uint64(f.shown[s] - v.signed.Height)
	}
	if f.turns[s] > f.rotation.turn {
		f.rotate(v.signed.Height)
	}
	ctx, cancel := context.WithCancel(ctx)
	ended := make(chan error, 1)
	f.turn++
	f.current, f.began, f.turns[s], f.cancel, f.ended, f.deadline = s, v.signed.Height, f.turn, cancel, ended, nil
	f.tasks.Go(func() {
		defer cancel()
		var path []*format.Header
		var size int
		ended <- f.read(ctx, s, v.signed, q, func(e *format.Entry) bool {
			if v.snapshot && e.Height < v.applied {
				if e.Next == nil {
					return true
				}
				if path, size = append(path, e.Header), size+len(e.Encode()); size < pathBytes {
					return true
				}
			}
			taken := f.deliver(ctx, delivery{e, path, make(chan struct{})})
			path, size = nil, 0
			// A follower whose key has joined leaves the rest to its Core.
			return taken && (q.Count > 0 || !e.Beyond.Epoch.Has(f.key))
		})
	})
}

// A delivery is an entry for the driver, which closes done when it has dealt with it.
type delivery struct {
	*format.Entry
	// path has the ends of the epochs on the way to a snapshot. They are held back until they have
	// led there, up to pathBytes, since they may be a fork by old keys.
	path []*format.Header
	done chan struct{}
}

const pathBytes = 128 << 20

func (n *Node) deliver(ctx context.Context, d delivery) bool {
	select {
	case n.fetched <- d:
		return n.wait(ctx, d.done) == nil
	case <-ctx.Done():
		return false
	}
}
