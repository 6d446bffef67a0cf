package chain

import (
	"context"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"
)

// A supplier is a source or a peer.
type supplier struct {
	// source is an index of Config.Sources, or -1 for peer.
	source int
	peer   peer
}

func (s supplier) String() string {
	if s.source < 0 {
		return "peer " + s.peer.key.String()
	}
	return fmt.Sprint("source ", s.source)
}

// A lead is the height of the newest signed header that a supplier has shown, or 0.
type lead struct {
	supplier
	height Height
	// moved is set if the supplier has left the epoch in which the node was, and so has stopped that Core.
	moved bool
	err   error
}

// A follower gets from others what the node lacks. It reads one feed at a time. Beside that it asks each supplier
// in turn for its newest header, which cannot be forged. If one has shown a height that the node does not reach
// soon, the next supplier that is ahead gets its turn. So a source that lies, stalls, drips or hides blocks costs
// one turn, and no source is ever left for want of blocks that do not exist.
//
// A validator needs a feed only when it has missed votes, or its Core is of no help.
type follower struct {
	*Node
	tasks sync.WaitGroup
	leads chan lead
	shown map[supplier]Height
	asked int // counts the probes

	// current is the supplier whose turn it is. ended is nil unless its feed is being read.
	current supplier
	cancel  context.CancelFunc
	ended   chan error

	// While deadline is not nil, the node is to reach goal by then. It started at since, with its
	// builder at commit.
	deadline <-chan time.Time
	patience time.Duration
	goal     Height
	since    place
	commit   uint64
	// complained is when a failure was last logged.
	complained time.Time
}

func (n *Node) follow(ctx context.Context) error {
	f := &follower{Node: n, leads: make(chan lead), shown: make(map[supplier]Height), patience: beat, cancel: func() {}}
	defer f.tasks.Wait()
	ticker := time.NewTicker(beat)
	defer ticker.Stop()
	for f.probe(ctx); ; {
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
			f.probe(ctx)
		case l := <-f.leads:
			f.hear(ctx, l)
		case <-f.deadline:
			f.review(ctx)
		case err := <-f.ended:
			f.ended = nil
			f.complain(f.current, err)
		}
	}
}

func (f *follower) complain(s supplier, err error) {
	if err != nil && f.life.Err() == nil && time.Since(f.complained) > 10*time.Second {
		f.complained = time.Now()
		f.config.Logger.Warn("cannot follow a feed", "from", s.String(), "error", err)
	}
}

func (f *follower) suppliers() (list []supplier) {
	for i := range f.config.Sources {
		list = append(list, supplier{source: i})
	}
	// Those that have left are of use only to a node that is no further than they are.
	for _, v := range f.view.Load().signed.epoch.validators {
		if v.Key != f.key && f.mesh.current() != nil {
			list = append(list, supplier{-1, peer{f.mesh, v.Key}})
		}
	}
	return list
}

// read passes on the verified entries of a feed, until take returns false.
func (f *follower) read(ctx context.Context, s supplier, from place, q Query, take func(*entry) bool) (err error) {
	var feed io.ReadCloser
	if q.Trusted = from.height; s.source < 0 {
		feed, err = s.peer.Feed(ctx, q)
	} else {
		feed, err = f.config.Sources[s.source].Feed(ctx, q)
	}
	if err != nil {
		return err
	}
	closeFeed := sync.OnceValue(feed.Close)
	defer context.AfterFunc(ctx, func() { _ = closeFeed() })()
	defer func() { _ = closeFeed() }()
	for e, err := range from.read(feed) {
		if err != nil || !take(e) {
			return err
		}
	}
	return nil
}

// probe asks the next supplier for its newest header.
func (f *follower) probe(ctx context.Context) {
	suppliers, from := f.suppliers(), f.view.Load().signed
	if len(suppliers) == 0 {
		return
	}
	l := lead{supplier: suppliers[f.asked%len(suppliers)]}
	f.asked++
	f.tasks.Go(func() {
		attempt, cancel := context.WithTimeout(ctx, answerTimeout)
		defer cancel()
		l.err = f.read(attempt, l.supplier, from, Query{Count: 1, HeadersOnly: true}, func(e *entry) bool {
			l.height, l.moved = e.height, e.beyond.epoch != from.epoch
			return true
		})
		select {
		case f.leads <- l:
		case <-ctx.Done():
		}
	})
}

func (f *follower) hear(ctx context.Context, l lead) {
	v := f.view.Load()
	if f.shown[l.supplier] = l.height; l.err != nil && l.source >= 0 {
		f.complain(l.supplier, l.err)
	}
	// A source's feed stays open, so it is worth opening before there is a block.
	ahead := l.height > v.signed.height
	if f.ended == nil && (v.duty == nil && (ahead || l.err == nil && l.source >= 0) || ahead && l.moved) {
		f.turnTo(ctx, l.supplier, v, false)
	}
	f.arm(v)
}

// arm sets the deadline, if the node is behind and has none.
func (f *follower) arm(v *view) {
	if f.deadline != nil {
		return
	}
	f.goal = 0
	for s, height := range f.shown {
		if f.goal = max(f.goal, height); height <= v.signed.height {
			delete(f.shown, s)
		}
	}
	if f.goal > v.signed.height {
		f.deadline, f.since, f.commit = time.After(f.patience), v.signed, v.duty.progress()
	}
}

func (f *follower) review(ctx context.Context) {
	v := f.view.Load()
	f.deadline = nil
	defer f.arm(v)
	switch {
	case v.signed.height >= f.goal:
		f.patience = max(f.patience/2, beat)
		return
	case f.ended != nil && time.Duration(v.signed.time-f.since.time) > 2*f.patience:
		return // it gains on the chain
	case f.ended != nil && v.signed.height == f.since.height:
		f.patience = min(2*f.patience, 2*time.Minute) // the next block may be large
	}
	suppliers := f.suppliers()
	at := slices.Index(suppliers, f.current)
	for i := range suppliers {
		if s := suppliers[(at+1+i)%len(suppliers)]; f.shown[s] > v.signed.height {
			f.turnTo(ctx, s, v, len(v.unsigned) > 0 || v.duty.progress() != f.commit)
			return
		}
	}
	clear(f.shown) // they are no longer suppliers
}

// turnTo reads the feed of s in place of any other. A validator whose Core is making the blocks needs only headers.
func (f *follower) turnTo(ctx context.Context, s supplier, v *view, making bool) {
	q := Query{From: v.signed.height + 1}
	switch {
	case v.snapshot:
		q = Query{From: v.applied, Count: 1, HeadersOnly: true}
	case v.duty != nil:
		q.Count, q.HeadersOnly = uint64(f.shown[s]-v.signed.height), making
	}
	f.cancel()
	ctx, cancel := context.WithCancel(ctx)
	ended := make(chan error, 1)
	f.current, f.cancel, f.ended = s, cancel, ended
	f.tasks.Go(func() {
		defer cancel()
		ended <- f.read(ctx, s, v.signed, q, func(e *entry) bool {
			if q.HeadersOnly && !v.snapshot {
				_, _ = f.await(ctx, func(v *view) bool { return v.applied >= e.height }) // the select reports the end
			}
			select {
			case f.fetched <- e:
			case <-ctx.Done():
				return false
			}
			// A follower whose key has joined leaves the rest to its Core.
			return q.Count > 0 || !e.beyond.epoch.has(f.key)
		})
	})
}
