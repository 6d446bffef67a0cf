package engine

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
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
		LeaderTimeout:    500 * time.Millisecond,
		MinRoundInterval: time.Millisecond,
		RetryInterval:    250 * time.Millisecond,
		CertificateRate:  32,
		InFlightBytes:    8 << 20,
		PendingBytes:     128 << 20,
		MarkBytes:        16 << 10,
	}
}

func (c *Config) markSpacing() int { return c.MarkBytes * c.Committee.Size() }

// The other intervals follow from RetryInterval.

// moment is how far behind a peer may be without anything being amiss.
func (c *Config) moment() time.Duration { return c.RetryInterval / 8 }

// heartbeat is the time between statuses when nothing is amiss.
func (c *Config) heartbeat() time.Duration { return 4 * c.RetryInterval }

// patience is how long a block that is lost or withheld may take to be got.
func (c *Config) patience() time.Duration { return 2 * c.RetryInterval }

// A Variant departs from the protocol, for comparisons and to show that the
// simulator notices faults. Package consensus always leaves it zero.
type Variant struct {
	// Rule replaces the decision rule.
	Rule order.Rule
	// AwaitBlamed waits for an absent leader however much it is blamed, and
	// AwaitSilent however often it has timed out.
	AwaitBlamed, AwaitSilent bool
	// Trusting shuns only equivocators, finds no block heavy, and gives no round a guide.
	Trusting bool
	// SendBeforeSync sends own blocks before they are durable. It is unsafe.
	SendBeforeSync bool
	// IgnoreOwnKey goes on when the own key signs elsewhere. It is Byzantine.
	IgnoreOwnKey bool
}
