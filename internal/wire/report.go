package wire

import (
	"fmt"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// An Offence is a way in which a validator has cost the others time. The zero value means no offence.
type Offence uint8

// These are the offences. A receiver also treats any higher value as an offence.
const (
	Delays    Offence = 1 + iota // The validator has made rounds wait.
	Splits                       // The validator's slot could not be decided directly.
	Withholds                    // The validator's blocks had to be fetched from others.
)

// A Suspicion is an offence that one validator has itself seen another commit.
type Suspicion struct {
	Author  dag.Author
	Offence Offence
}

// A Report tells a peer of validators that misbehave, so that all honest validators treat them alike. It replaces the
// sender's previous Report.
type Report struct {
	Suspects []Suspicion
	// Offers are blocks that the sender will reference once a quorum has them. Holds are those of the receiver's offers
	// that the sender has.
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

// byAuthor checks that the authors of a list are validators of c, in strictly ascending order.
func byAuthor[T any](r reader, c *dag.Committee, items []T, author func(T) dag.Author) {
	for i, item := range items {
		if a := author(item); int(a) >= c.Size() || i > 0 && a <= author(items[i-1]) {
			r.Fail(fmt.Errorf("author %d is no member, repeated or out of order", a))
		}
	}
}

// bySeat checks that refs are by validators of c, and ascend strictly by author and then by strand.
func bySeat(r reader, c *dag.Committee, refs []dag.Ref) {
	seat := func(ref dag.Ref) dag.Round { return dag.Round(ref.Author)*c.Overlap() + ref.Round%c.Overlap() }
	for i, ref := range refs {
		if int(ref.Author) >= c.Size() || i > 0 && seat(ref) <= seat(refs[i-1]) {
			r.Fail(fmt.Errorf("author %d is no member, repeated or out of order", ref.Author))
		}
	}
}
