package pool

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

var (
	errNoSources = errors.New("chain: the node is no validator, and has no Config.Sources to forward a transaction to")
	errUnderWay  = fmt.Errorf("%w: the same transaction is being forwarded", consensus.ErrQueueFull)
)

// A Forwarder gives the transactions of a node that is not a validator to its sources. All transactions go to one
// source, so that they stay in order. That source goes to the end of the list when another source takes a transaction
// that it did not take, when it is slow to answer, or when a transaction that it took is overdue.
type Forwarder struct {
	// order lists the sources in the order in which they are asked.
	order []int
	// underWay has the transactions that are being forwarded. They are refused if they come again, so that a
	// transaction cannot circle among followers that are each other's sources.
	underWay map[crypto.Digest]bool
	switches tuning.Switches
}

// NewForwarder returns a Forwarder for the given number of sources. Their first order is random, so that followers
// spread their load.
func NewForwarder(sources int, random *rand.Rand) *Forwarder {
	return &Forwarder{order: random.Perm(sources), underWay: make(map[crypto.Digest]bool)}
}

// demote makes a source the last to be asked.
func (f *Forwarder) demote(source int) {
	f.order = slices.DeleteFunc(f.order, func(other int) bool { return other == source })
	f.order = append(f.order, source)
}

// resume makes a source the first to be asked. It does nothing if there is no such source.
func (f *Forwarder) resume(source int) {
	if i := slices.Index(f.order, source); i >= 0 {
		f.order = slices.Concat(f.order[i:], f.order[:i])
	}
}

// A Forwarding tracks one transaction as it is offered to one source after another. The driver calls [Forwarder.Begin],
// then [Forwarding.Source], [Forwarding.Ask] and [Forwarder.Answered] for each source, and finally [Forwarder.End].
type Forwarding struct {
	id crypto.Digest
	// deadline is the client's deadline, or zero.
	deadline time.Time
	// allowance is how long a source may take to answer before it is moved to the end of the list.
	allowance time.Duration
	// sources are in the order in which they are asked. failed counts the sources that have not taken the transaction,
	// and the source after those was asked at askedAt.
	sources []int
	failed  int
	askedAt time.Time

	taken, unknown, full, refused bool
	lastAnswer                    error
}

// NewForwarding prepares to forward a transaction of some size. The deadline may be zero.
func NewForwarding(id crypto.Digest, size int, deadline time.Time) *Forwarding {
	allowance := tuning.HangTime + tuning.HangTimePerByte*time.Duration(size)
	return &Forwarding{id: id, deadline: deadline, allowance: min(allowance, tuning.AnswerTimeout)}
}

// Begin fixes the order of the sources for one transaction. The node must have at least one source.
func (f *Forwarder) Begin(w *Forwarding) error {
	if f.underWay[w.id] {
		return errUnderWay
	}
	f.underWay[w.id] = true
	w.sources = slices.Clone(f.order)
	return nil
}

// Done reports whether a source has taken the transaction, or all have been tried.
func (w *Forwarding) Done() bool { return w.taken || w.failed == len(w.sources) }

// Source returns the source to ask next, or the source that has taken the transaction.
func (w *Forwarding) Source() int { return w.sources[w.failed] }

// Ask notes that the source is being asked, and returns how long to wait for its answer.
func (w *Forwarding) Ask(now time.Time) (timeout time.Duration) {
	w.askedAt = now
	if w.deadline.IsZero() || w.failed == len(w.sources)-1 {
		return tuning.AnswerTimeout
	}
	return min(tuning.AnswerTimeout, w.portion(w.deadline.Sub(now)))
}

// portion returns how much of the remaining time a source gets when other sources come after it. The source gets at
// least its allowance if there is that much time, so a source that times out is also demoted. No source gets less than
// tuning.HangTime, because two sources may take the transaction if the first is given up too soon.
func (w *Forwarding) portion(left time.Duration) time.Duration {
	if w.allowance < left {
		return max(left/2, w.allowance)
	}
	return max(left/2, tuning.HangTime)
}

// Answered takes what Submit has returned at the source that was asked.
func (f *Forwarder) Answered(now time.Time, w *Forwarding, answer error) {
	if now.Sub(w.askedAt) >= w.allowance && f.switches.Uses(tuning.SlowSources) {
		f.demote(w.Source())
	}
	w.lastAnswer = answer
	switch {
	case answer == nil:
		w.taken = true
		for _, source := range w.sources[:w.failed] {
			f.demote(source)
		}
		return
	case mayHaveTaken(answer):
		w.unknown = true
	case errors.Is(answer, consensus.ErrQueueFull):
		w.full = true
	case !errors.Is(answer, consensus.ErrInvalidTransaction):
		w.refused = true
	}
	w.failed++
}

// mayHaveTaken reports whether a source that has answered with an error may have the transaction all the same.
func mayHaveTaken(answer error) bool {
	return errors.Is(answer, consensus.ErrOutcomeUnknown) ||
		!slices.ContainsFunc([]error{consensus.ErrQueueFull, consensus.ErrInvalidTransaction, format.ErrRefused},
			func(verdict error) bool { return errors.Is(answer, verdict) })
}

// End returns what to tell the client. If the client has stopped waiting, gaveUp says why. A transaction is reported as
// invalid only if all sources say so.
func (f *Forwarder) End(w *Forwarding, gaveUp error) error {
	delete(f.underWay, w.id)
	if w.taken {
		return nil
	}
	outcome := consensus.ErrInvalidTransaction
	switch {
	case w.unknown:
		outcome = consensus.ErrOutcomeUnknown
	case w.full || gaveUp != nil:
		outcome = consensus.ErrQueueFull
	case w.refused:
		outcome = format.ErrRefused
	}
	if gaveUp != nil {
		return fmt.Errorf("%w: %w", outcome, gaveUp)
	}
	return fmt.Errorf("%w: no source took it, and the last said: %v", outcome, w.lastAnswer) //nolint:errorlint // one source's verdict is not the node's
}
