package pool

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A Forwarder gives the transactions of a node that is no validator to its sources. It tries them in
// random order, so one that swallows transactions does not get every repeat. Only a source that is slow
// loses its place, and not one that refuses, or that a client has given too little time.
type Forwarder struct {
	random *rand.Rand
	// lastUntil has, for each source, the time until which it is tried last.
	lastUntil []time.Time
	// underWay has what is being forwarded. Refusing that breaks a circle of followers.
	underWay map[crypto.Digest]bool
}

// NewForwarder returns the Forwarder to a number of sources.
func NewForwarder(sources int, random *rand.Rand) *Forwarder {
	return &Forwarder{random: random, lastUntil: make([]time.Time, sources), underWay: make(map[crypto.Digest]bool)}
}

// A Forwarding is one transaction's way from source to source. The driver calls [Forwarder.Begin],
// then [Forwarding.Next] and [Forwarder.Answered] for each source, and at last [Forwarder.End].
type Forwarding struct {
	digest crypto.Digest
	// deadline is the client's, or zero.
	deadline time.Time
	// allowance is how long a source may take before it loses its place.
	allowance time.Duration
	// sources are those that have not answered. The first was asked at askedAt.
	sources []int
	askedAt time.Time

	taken, unknown, full bool
	lastAnswer           error
}

// NewForwarding prepares to forward tx. The deadline may be zero.
func NewForwarding(tx []byte, deadline time.Time) *Forwarding {
	allowance := tuning.HangTime + tuning.HangTimePerByte*time.Duration(len(tx))
	return &Forwarding{
		digest:    crypto.Hash("odontoceti chain transaction", tx),
		deadline:  deadline,
		allowance: min(allowance, tuning.AnswerTimeout),
	}
}

// Begin draws the order of the sources.
func (f *Forwarder) Begin(now time.Time, w *Forwarding) error {
	if len(f.lastUntil) == 0 {
		return errors.New("chain: the node is no validator, and has no Config.Sources to forward a transaction to")
	}
	if f.underWay[w.digest] {
		return fmt.Errorf("%w: the same transaction is being forwarded", consensus.ErrQueueFull)
	}
	f.underWay[w.digest] = true
	var last []int
	for _, source := range f.random.Perm(len(f.lastUntil)) {
		if now.Before(f.lastUntil[source]) {
			last = append(last, source)
		} else {
			w.sources = append(w.sources, source)
		}
	}
	w.sources = append(w.sources, last...)
	return nil
}

// Done reports whether a source has taken the transaction, or all have been tried.
func (w *Forwarding) Done() bool { return w.taken || len(w.sources) == 0 }

// Next returns the source to ask, and how long to wait for it.
func (w *Forwarding) Next(now time.Time) (source int, timeout time.Duration) {
	w.askedAt = now
	timeout = tuning.AnswerTimeout
	if !w.deadline.IsZero() && len(w.sources) > 1 {
		timeout = min(timeout, w.portion(w.deadline.Sub(now)))
	}
	return w.sources[0], timeout
}

// portion returns how much of the time left a source gets when others come after it. If its allowance fits, it gets
// that, so one that is skipped also loses its place. None is hurried, since two may then take the transaction.
func (w *Forwarding) portion(left time.Duration) time.Duration {
	if w.allowance < left {
		return max(left/2, w.allowance)
	}
	return max(left/2, tuning.HangTime)
}

// Answered takes the result of the Submit of the source that was asked.
func (f *Forwarder) Answered(now time.Time, w *Forwarding, answer error) {
	source := w.sources[0]
	w.sources = w.sources[1:]
	w.lastAnswer = answer
	took := now.Sub(w.askedAt)
	// A late verdict is paid for at the rate of none at all, or a source could be just short of silent for ever.
	disfavor := took * (tuning.Disfavor / tuning.AnswerTimeout)
	switch {
	case answer == nil:
		w.taken = true
	case errors.Is(answer, consensus.ErrQueueFull):
		w.full = true
	case !errors.Is(answer, consensus.ErrInvalidTransaction):
		w.unknown = true
		disfavor = tuning.Disfavor
	}
	if took >= w.allowance {
		f.lastUntil[source] = now.Add(disfavor)
	}
}

// End returns what to tell the client. If that has stopped waiting, gaveUp says why.
// A transaction is invalid only if all sources say so.
func (f *Forwarder) End(w *Forwarding, gaveUp error) error {
	delete(f.underWay, w.digest)
	if w.taken {
		return nil
	}
	outcome := consensus.ErrInvalidTransaction
	switch {
	case w.unknown:
		outcome = consensus.ErrOutcomeUnknown
	case w.full || gaveUp != nil:
		outcome = consensus.ErrQueueFull
	}
	if gaveUp != nil {
		return fmt.Errorf("%w: %w", outcome, gaveUp)
	}
	return fmt.Errorf("%w: no source took it, and the last said: %v", outcome, w.lastAnswer) //nolint:errorlint // one source's verdict is not the node's
}
