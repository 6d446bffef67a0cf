package format

import (
	"encoding/binary"
	"errors"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// An envelope is what a Core orders for a chain. Its first byte tells what it holds.
const (
	// EnvelopeTransaction holds a transaction of the application.
	EnvelopeTransaction = iota
	// EnvelopeTick holds nothing. It only causes rounds, so that the commits' time moves on.
	EnvelopeTick
	// EnvelopeEvidence holds an equivocation.
	EnvelopeEvidence
)

const (
	envelopeBytes = 1
	stampBytes    = 4
	priorityBytes = 8
)

// A Stamp is the low bits of a height. In the second format a proposer puts a stamp before each transaction, to say
// that no block up to that height has the transaction. A transaction whose stamp is older than the window is left out.
// So a transaction that an honest validator has proposed is not applied twice, however late its DAG block is delivered.
type Stamp uint32

// StampOf returns the stamp of a height.
func StampOf(height Height) Stamp { return Stamp(height) }

// Stale reports whether a stamp is older than the window that the block of a height is checked against.
func (r *Rules) Stale(stamp Stamp, height Height) bool {
	reach := height + 1 - r.WindowStart(height)
	return StampOf(height)-stamp > Stamp(reach)
}

// A Label is what a proposer says of a transaction in the second format.
type Label struct {
	Stamp Stamp
	// Priority orders the proposer's own transactions in a block that has no room for all.
	Priority Priority
}

// AppendEnvelope appends the envelope of a transaction to buffer. In the first format the label is left out.
func (r *Rules) AppendEnvelope(buffer []byte, label Label, tx string) []byte {
	if r.Format == Format1 {
		return AppendTransaction(buffer, tx)
	}
	w := codec.Writer(buffer)
	w.U8(EnvelopeTransaction)
	w.U32(uint32(label.Stamp))
	w.U64(uint64(label.Priority))
	return append(w, tx...)
}

// prefixBytes returns how many bytes come before a transaction in its envelope.
func (r *Rules) prefixBytes() int {
	if r.Format == Format1 {
		return envelopeBytes
	}
	return envelopeBytes + stampBytes + priorityBytes
}

// open returns the label and the transaction in an envelope. The envelope must have at least [Rules.prefixBytes] bytes.
func (r *Rules) open(envelope []byte) (label Label, tx []byte) {
	if r.Format == Format2 {
		label.Stamp = Stamp(binary.BigEndian.Uint32(envelope[envelopeBytes:]))
		label.Priority = Priority(binary.BigEndian.Uint64(envelope[envelopeBytes+stampBytes:]))
	}
	return label, envelope[r.prefixBytes():]
}

// AppendTransaction appends to buffer the envelope that a transaction has in the first format.
func AppendTransaction(buffer []byte, tx string) []byte {
	buffer = append(buffer, EnvelopeTransaction)
	return append(buffer, tx...)
}

// Tick returns the envelope of a tick.
func Tick() []byte { return []byte{EnvelopeTick} }

// Accusation returns the envelope of some evidence.
func Accusation(evidence dag.Equivocation) []byte {
	return append([]byte{EnvelopeEvidence}, evidence.Bytes()...)
}

// CheckEnvelope is the Check function of an epoch's Core, which never passes an empty envelope. check is the
// application's check of a transaction, and may be nil.
func (e *Epoch) CheckEnvelope(envelope []byte, check func([]byte) error) error {
	kind := envelope[0]
	content := envelope[envelopeBytes:]
	switch {
	case kind == EnvelopeTransaction && len(envelope) >= e.Rules.prefixBytes():
		_, tx := e.Rules.open(envelope)
		if err := e.Rules.CheckSize(tx); err != nil {
			return err
		}
		if check == nil {
			return nil
		}
		return check(tx)
	case kind == EnvelopeEvidence:
		_, err := dag.ParseEquivocation(e.Committee, content)
		return err
	case kind == EnvelopeTick && len(content) == 0:
		return nil
	}
	return errors.New("it is no transaction, tick or evidence of a chain")
}
