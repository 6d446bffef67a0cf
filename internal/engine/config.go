package engine

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// Config is what an Engine is made from. Start from [Defaults].
type Config struct {
	Committee *dag.Committee
	Self      dag.Author
	// Nonce is not zero, and differs from that of every other run.
	Nonce wire.Nonce

	// These are the fields of the same names in consensus.Config.
	LeaderTimeout    time.Duration
	MinRoundInterval time.Duration
	RetryInterval    time.Duration
	MaxTimeLag       time.Duration
	AwaitApplied     bool
	CertificateRate  int

	// InFlightBytes stops new transactions from being proposed while this much
	// of own blocks is unsettled.
	InFlightBytes int
	// PendingBytes is shared out among the peers for blocks that cannot be
	// accepted yet. Each gets room for at least four of the largest.
	PendingBytes int
	// MarkBytes, times the committee's size, is the least log between routine marks.
	MarkBytes int

	Variant Variant
}

// Defaults returns the library's settings.
func Defaults() Config {
	return Config{
		LeaderTimeout:    tuning.DefaultLeaderTimeout,
		MinRoundInterval: tuning.DefaultMinRoundInterval,
		RetryInterval:    tuning.DefaultRetryInterval,
		CertificateRate:  tuning.DefaultCertificateRate,
		InFlightBytes:    tuning.DefaultInFlightBytes,
		PendingBytes:     tuning.DefaultPendingBytes,
		MarkBytes:        tuning.DefaultMarkBytes,
	}
}

// A Variant departs from the protocol, for comparisons and to show that the
// simulator notices faults. Package consensus always leaves it zero.
type Variant struct {
	// Rule replaces the decision rule.
	Rule order.Rule
	// Without has the policies that are switched off.
	Without tuning.Policy
	// SendBeforeSync sends own blocks before they are durable. It is unsafe.
	SendBeforeSync bool
	// IgnoreOwnKey goes on when the own key signs elsewhere. It is Byzantine.
	IgnoreOwnKey bool
}

// The limits that a driver shares with the engine.
const (
	// TransactionOverhead is what a queued transaction counts beyond its bytes.
	TransactionOverhead = tuning.TransactionOverhead
	// MaxCertificates is how many a driver may collect at a time.
	MaxCertificates = tuning.MostCertificates
	// AnswerBytes is where an answer stops: after the block that reaches it.
	AnswerBytes = tuning.AnswerBytes
)
