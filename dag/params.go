package dag

import (
	"cmp"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/internal/limits"
)

// Params are the settings, beside the members, on which all validators of a
// committee must agree. The zero value of each field selects its default, and a
// default never changes between releases.
type Params struct {
	// Chain names the deployment, in at most 255 bytes, so that nothing signed
	// for one counts in another.
	Chain string
	// Epoch tells apart the successive committees of one chain.
	Epoch uint64

	// Budget is the faulty stake to tolerate. By default that is any stake
	// below a fifth of the total, all of it Byzantine.
	Budget *Budget

	// Overlap is how many blocks a validator makes in the time of one round, from 1 to 8. Round r builds on round
	// r−Overlap. A transaction then waits less for its block, which lowers latency over long links by about a
	// seventh. The cost is Overlap times as many signatures, messages and syncs. The default is 1, which
	// [Committee.Params] gives as 0.
	Overlap int

	// Schedule picks the leaders. The default is [Reputation].
	Schedule ScheduleKind
	// Period is the number of rounds between changes of the [Reputation]
	// schedule, from 1 to 1,000. The default is 20 times Overlap.
	Period Round
	// Leaders is the number of leaders in a round of the [RoundRobin] schedule,
	// from 1 to the size of the committee. The default is 2, or 1 for one member.
	Leaders int
	// Unpipelined gives leaders only to every other round, which is slower. With Overlap, that means every other
	// round of each strand.
	Unpipelined bool

	// Depth is how many rounds a block may lag behind the last committed leader and still be delivered, from twice
	// Overlap to 4,096. If a block is later than that, its author proposes the transactions again. The default is
	// 1,200.
	Depth Round

	// MaxTransactionBytes is the size of the largest transaction. The default
	// is 256 KiB, or what fits in a block if that is less.
	MaxTransactionBytes int
	// MaxPayloadBytes limits the transactions of one block, each counted with
	// four more bytes. The default is 1 MiB, and the most is 4 MiB.
	MaxPayloadBytes int
}

// A Budget is an amount of faulty stake. A committee of total stake S can
// tolerate it if S ≥ 5·Byzantine + 3·Crash + 1.
type Budget struct {
	// Byzantine stake may do anything.
	Byzantine Stake
	// Crash is further stake that may stop, but never lies.
	Crash Stake
}

// A ScheduleKind is a way of choosing each round's leaders.
type ScheduleKind uint8

const (
	// Reputation lets every validator that keeps up lead every round.
	Reputation ScheduleKind = iota
	// RoundRobin rotates [Params.Leaders] slots over the validators. With [Params.Unpipelined], one leader, and an
	// even number of validators of equal stake, only the even-numbered validators ever lead.
	RoundRobin
)

const (
	defaultPeriod      = 20
	maxPeriod          = 1000
	defaultLeaders     = 2
	defaultDepth       = 1200
	minDepth           = 2
	maxDepth           = 4096
	defaultTransaction = 256 << 10
	defaultPayload     = 1 << 20
	maxOverlap         = 8
	maxChain           = 255
)

func (p *Params) strands() Round { return Round(max(p.Overlap, 1)) }

// resolve fills in the defaults for a committee of n and checks the result.
func (p Params) resolve(n int) (Params, error) {
	if len(p.Chain) > maxChain {
		return p, fmt.Errorf("Params.Chain has %d bytes, more than %d", len(p.Chain), maxChain)
	}
	if p.Overlap < 0 || p.Overlap > maxOverlap {
		return p, fmt.Errorf("Params.Overlap is %d, not from 1 to %d", p.Overlap, maxOverlap)
	}
	if p.Overlap == 1 {
		p.Overlap = 0
	}
	p.Depth = cmp.Or(p.Depth, defaultDepth)
	if p.Depth < minDepth || p.Depth > maxDepth {
		return p, fmt.Errorf("Params.Depth is %d, not from %d to %d", p.Depth, minDepth, maxDepth)
	}
	if p.Depth < minDepth*p.strands() {
		return p, fmt.Errorf("Params.Depth is %d, less than twice Params.Overlap (%d)", p.Depth, p.Overlap)
	}
	p.MaxPayloadBytes = cmp.Or(p.MaxPayloadBytes, defaultPayload)
	if p.MaxPayloadBytes <= limits.TransactionPrefix || p.MaxPayloadBytes > limits.Payload {
		return p, fmt.Errorf("Params.MaxPayloadBytes is %d, not from %d to %d",
			p.MaxPayloadBytes, limits.TransactionPrefix+1, limits.Payload)
	}
	fits := p.MaxPayloadBytes - limits.TransactionPrefix
	p.MaxTransactionBytes = cmp.Or(p.MaxTransactionBytes, min(defaultTransaction, fits))
	if p.MaxTransactionBytes < 1 || p.MaxTransactionBytes > fits {
		return p, fmt.Errorf("Params.MaxTransactionBytes is %d, not from 1 to the %d that Params.MaxPayloadBytes (%d) has room for",
			p.MaxTransactionBytes, fits, p.MaxPayloadBytes)
	}
	return p.resolveSchedule(n)
}

func (p Params) resolveSchedule(n int) (Params, error) {
	switch p.Schedule {
	case Reputation:
		if p.Leaders != 0 {
			return p, fmt.Errorf("Params.Leaders is %d, but Params.Schedule is Reputation, which chooses its own", p.Leaders)
		}
		p.Period = cmp.Or(p.Period, defaultPeriod*p.strands())
		if p.Period > maxPeriod {
			return p, fmt.Errorf("Params.Period is %d, more than %d", p.Period, maxPeriod)
		}
	case RoundRobin:
		if p.Period != 0 {
			return p, fmt.Errorf("Params.Period is %d, but Params.Schedule is RoundRobin, which never changes", p.Period)
		}
		p.Leaders = cmp.Or(p.Leaders, min(defaultLeaders, n))
		if p.Leaders < 1 || p.Leaders > n {
			return p, fmt.Errorf("Params.Leaders is %d, not from 1 to the %d members", p.Leaders, n)
		}
	default:
		return p, fmt.Errorf("Params.Schedule is %d, neither Reputation nor RoundRobin", p.Schedule)
	}
	return p, nil
}
