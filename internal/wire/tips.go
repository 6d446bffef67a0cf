package wire

import (
	"fmt"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// A TipsRequest says that its sender is behind, and asks the receiver to keep sending [Tips] for a while.
type TipsRequest struct {
	// Round is the lowest round that the sender may still sign.
	Round dag.Round
}

// Encode implements Message.
func (m TipsRequest) Encode() []byte {
	w := begin(kindTipsRequest, 10)
	w.U64(uint64(m.Round))
	return w.Writer
}

// Tips name the blocks at the top of the sender's DAG, so that a validator which is behind can build on those blocks
// without having them. Everything that Tips name is durable in the sender's log.
type Tips struct {
	// Floor is the lowest round in which the sender still needs votes. All lower rounds have a quorum.
	Floor dag.Round
	// Time is the time of the sender's last commit.
	Time dag.Time
	// Accepted has, for each strand, the round up to which the sender needs no block of the receiver.
	Accepted []dag.Round
	// BuiltOn are blocks that the sender has built on, and Held are other blocks that it has. Both lists ascend.
	BuiltOn, Held []dag.Ref
}

// Encode implements Message.
func (m Tips) Encode() []byte {
	w := begin(kindTips, 30+8*len(m.Accepted)+refBytes*(len(m.BuiltOn)+len(m.Held)))
	w.U64(uint64(m.Floor))
	w.U64(uint64(m.Time))
	codec.WriteList(&w.Writer, m.Accepted, func(r dag.Round) { w.U64(uint64(r)) })
	codec.WriteList(&w.Writer, m.BuiltOn, w.ref)
	codec.WriteList(&w.Writer, m.Held, w.ref)
	return w.Writer
}

func (d Decoder) tips(r reader) Tips {
	m := Tips{
		Floor:    r.round(),
		Time:     dag.Time(r.U64()),
		Accepted: codec.ReadList(r.Reader, 8, r.round),
		BuiltOn:  codec.ReadList(r.Reader, refBytes, r.ref),
		Held:     codec.ReadList(r.Reader, refBytes, r.ref),
	}
	if strands := int(d.Committee.Overlap()); len(m.Accepted) != strands {
		r.Fail(fmt.Errorf("it speaks of %d strands, and there are %d", len(m.Accepted), strands))
	}
	r.atMost(len(m.BuiltOn)+len(m.Held), MaxItems)
	ascending(r, d.Committee, m.BuiltOn)
	ascending(r, d.Committee, m.Held)
	return m
}

// ascending checks that refs are by validators of c, and ascend strictly.
func ascending(r reader, c *dag.Committee, refs []dag.Ref) {
	for i, ref := range refs {
		if int(ref.Author) >= c.Size() || i > 0 && ref.Compare(refs[i-1]) <= 0 {
			r.Fail(fmt.Errorf("block %v is by no member, repeated or out of order", ref))
		}
	}
}
