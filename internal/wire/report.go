package wire

import (
	"fmt"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// An Offence is a way in which a member has cost the others time. 0 is none.
type Offence uint8

// The offences. A receiver takes any higher one for an offence too.
const (
	Delays    Offence = 1 + iota // it made rounds wait
	Splits                       // its slot could not be decided directly
	Withholds                    // its blocks had to be fetched from others
)

// A Suspicion is what one validator has itself seen of another.
type Suspicion struct {
	Author  dag.Author
	Offence Offence
}

// A Report tells a peer of members that misbehave, so that all treat them alike. It replaces
// the sender's last.
type Report struct {
	Suspects []Suspicion
	// Offers are blocks that the sender will link once a quorum has them, and Holds those of
	// the receiver's offers that the sender has.
	Offers, Holds []dag.Ref
	Evidence      []dag.Equivocation
}

// Encode implements Message.
func (m Report) Encode() []byte {
	w := begin(kindReport, 18+3*len(m.Suspects)+refBytes*(len(m.Offers)+len(m.Holds)))
	codec.WriteList(&w.Writer, m.Suspects, func(s Suspicion) {
		w.U16(uint16(s.Author))
		w.U8(uint8(s.Offence))
	})
	codec.WriteList(&w.Writer, m.Offers, w.ref)
	codec.WriteList(&w.Writer, m.Holds, w.ref)
	codec.WriteList(&w.Writer, m.Evidence, w.equivocation)
	return w.Writer
}

func (d Decoder) report(r reader) Report {
	m := Report{
		Suspects: codec.ReadList(r.Reader, 3, func() Suspicion { return Suspicion{r.author(), Offence(r.U8())} }),
		Offers:   codec.ReadList(r.Reader, refBytes, r.ref), Holds: codec.ReadList(r.Reader, refBytes, r.ref),
		Evidence: codec.ReadList(r.Reader, 2*headerBytes, r.equivocation),
	}
	byAuthor(r, d.Committee, m.Suspects, func(s Suspicion) dag.Author { return s.Author })
	bySeat(r, d.Committee, m.Offers)
	bySeat(r, d.Committee, m.Holds)
	byAuthor(r, d.Committee, m.Evidence, func(e dag.Equivocation) dag.Author { return e.First.Author })
	for i := 0; i < len(m.Evidence) && r.Err() == nil; i++ {
		r.Fail(m.Evidence[i].Verify(d.Committee))
	}
	return m
}

// byAuthor checks that a list has members in strictly ascending order.
func byAuthor[T any](r reader, c *dag.Committee, items []T, author func(T) dag.Author) {
	for i, item := range items {
		if a := author(item); int(a) >= c.Size() || i > 0 && a <= author(items[i-1]) {
			r.Fail(fmt.Errorf("author %d is no member, repeated or out of order", a))
		}
	}
}

// bySeat checks that refs are by members, and ascend strictly by author and then by strand.
func bySeat(r reader, c *dag.Committee, refs []dag.Ref) {
	seat := func(ref dag.Ref) dag.Round { return dag.Round(ref.Author)*c.Overlap() + ref.Round%c.Overlap() }
	for i, ref := range refs {
		if int(ref.Author) >= c.Size() || i > 0 && seat(ref) <= seat(refs[i-1]) {
			r.Fail(fmt.Errorf("author %d is no member, repeated or out of order", ref.Author))
		}
	}
}
