// Package archive keeps executed blocks, their results and an index of their events in CometBFT's own
// databases, where an application's unchanged rollback command looks for them.
//
// A block goes through three steps. [Archive.Save] makes it durable before the application commits it.
// [Archive.Confirm] makes it visible to readers, once the validators have signed it. Then [Archive.Run] indexes it. A
// search waits for the index, so it finds every block that was visible before the search began.
package archive

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"

	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// Config describes an archive.
type Config struct {
	// Dir holds blockstore.db, state.db and tx_index.db.
	Dir string
	// Chain tells this chain from all others, also from one with the same ID and another genesis.
	Chain         string
	InitialHeight int64
	NoIndex       bool
	Logger        *slog.Logger
}

// A Span is a range of heights with both its ends. The zero Span is empty.
type Span struct{ First, Last int64 }

func (s Span) has(height int64) bool { return s.Last > 0 && s.First <= height && height <= s.Last }

// upTo returns s without the heights above last.
func (s Span) upTo(last int64) Span {
	if last < s.First {
		return Span{}
	}
	return Span{s.First, min(s.Last, last)}
}

// marks are the heights up to which the blocks have gone through each step.
type marks struct {
	stored             Span
	confirmed, indexed int64
	// Blocks below retained may be pruned, and readers wait for the index to reach wanted.
	retained, wanted int64
}

func (m marks) visible() Span { return m.stored.upTo(m.confirmed) }

// unindexed is how many visible blocks the index lacks.
func (m marks) unindexed() int64 {
	visible := m.visible()
	return max(0, visible.Last-max(m.indexed, visible.First-1, 0))
}

// An Archive is safe for concurrent use, and no reader holds up [Archive.Save].
type Archive struct {
	config Config
	// life ends with Close, or with the first error of the disk.
	life *lifecycle.Life

	// saving is held to change the stored blocks, and guards tip.
	saving sync.Mutex
	tip    tip
	// files is held for writing to replace or close blocks and states, and for reading to use them.
	files          sync.RWMutex
	blocks, states *database
	// index is nil if it is switched off.
	index *index
	loads slots

	mu    sync.Mutex
	marks marks
	// moved is closed and replaced when the marks change.
	moved chan struct{}
}

var errClosed = errors.New("the node has stopped")

// Open opens the databases, or makes them. It refuses those that it has not made for this chain.
func Open(config Config) (*Archive, error) {
	a := &Archive{config: config, loads: make(slots, maxLoads), moved: make(chan struct{})}
	a.life = lifecycle.New(errClosed, func(cause error) error {
		return fmt.Errorf("the blocks and the index in %s: %w", config.Dir, cause)
	})
	a.life.Fail(guard(a.open))
	if err := a.life.Err(); err != nil {
		return nil, errors.Join(err, a.Close())
	}
	return a, nil
}

func (a *Archive) open() (err error) {
	if err := a.openStores(); err != nil {
		return err
	}
	a.marks.stored, err = a.findStored()
	if err != nil || a.config.NoIndex {
		return err
	}
	db, err := a.openDatabase("tx_index", indexOptions())
	if err != nil {
		return err
	}
	a.index = &index{db: db, searches: make(slots, maxSearches), maxMatches: maxMatches}
	a.marks.indexed, err = a.index.mark()
	return err
}

// Close waits for the calls that use the databases. Later calls fail.
func (a *Archive) Close() error {
	a.life.Stop()
	var err error
	if a.index != nil {
		err = a.index.close()
	}
	a.files.Lock()
	defer a.files.Unlock()
	return errors.Join(err, a.blocks.close(), a.states.close())
}

// Confirm reports that the validators have signed the application's state at a height, and makes the blocks up to that
// height visible. If the height is not stored, nothing becomes visible, because the application has not reached it by
// the stored blocks.
func (a *Archive) Confirm(height int64) {
	a.move(func(m *marks) {
		if m.stored.has(height) {
			m.confirmed = max(m.confirmed, height)
		}
	})
}

// Retain lets the blocks below a height be pruned as further ones are saved.
func (a *Archive) Retain(height int64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.marks.retained = height
}

// Visible returns the heights that can be read.
func (a *Archive) Visible() Span {
	m, _ := a.look()
	return m.visible()
}

// Await returns once a height or a later one is visible.
func (a *Archive) Await(ctx context.Context, height int64) error {
	return a.await(ctx, func(m marks) bool { return m.visible().Last >= height })
}

func (a *Archive) look() (marks, <-chan struct{}) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.marks, a.moved
}

func (a *Archive) move(change func(*marks)) {
	a.mu.Lock()
	defer a.mu.Unlock()
	before := a.marks
	change(&a.marks)
	if a.marks != before {
		close(a.moved)
		a.moved = make(chan struct{})
	}
}

func (a *Archive) await(ctx context.Context, reached func(marks) bool) error {
	for {
		m, moved := a.look()
		if reached(m) {
			return nil
		}
		if err := a.life.Wait(ctx, moved); err != nil {
			return err
		}
	}
}

// slots are a semaphore, which limits how many goroutines do something at once.
type slots chan struct{}

func (s slots) take(ctx context.Context) error {
	select {
	case s <- struct{}{}:
		return nil
	case <-ctx.Done():
		return fmt.Errorf("the node is busy with other clients: %w", ctx.Err())
	}
}

func (s slots) yield() { <-s }

// guard turns a panic into an error, because CometBFT's stores report most failures by panicking.
func guard(work func() error) (err error) {
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case error:
			err = cause
		default:
			err = fmt.Errorf("%v", cause)
		}
	}()
	return work()
}
