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
	// Nonce identifies this run of the process. It must not be zero, and must differ from the nonce of every other
	// run.
	Nonce wire.Nonce

	// These are the fields of the same names in consensus.Config.
	LeaderTimeout    time.Duration
	MinRoundInterval time.Duration
	RetryInterval    time.Duration
	MaxTimeLag       time.Duration
	AwaitApplied     bool
	CertificateRate  int

	// InFlightBytes limits the own blocks whose transactions are not settled yet. While they take this many bytes,
	// no new transactions are proposed.
	InFlightBytes int
	// PendingBytes is the memory for blocks that cannot enter the DAG yet. It is divided among the peers, but each
	// peer gets room for at least four blocks of the largest size.
	PendingBytes int
	// MarkBytes, times the committee's size, is how much the log grows at least between two routine marks. A mark
	// is a record from which a restart can begin.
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
	// IgnoreOwnKey keeps the engine running when its key signs elsewhere. That makes the validator faulty.
	IgnoreOwnKey bool
}

// The limits that a driver shares with the engine.
const (
	// TransactionOverhead is what a queued transaction counts beyond its bytes.
	TransactionOverhead = tuning.TransactionOverhead
	// MaxCertificates is how many certificates a driver may collect at a time.
	MaxCertificates = tuning.MostCertificates
	// AnswerBytes limits an answer to a peer. The answer ends with the block that reaches this size.
	AnswerBytes = tuning.AnswerBytes
)
