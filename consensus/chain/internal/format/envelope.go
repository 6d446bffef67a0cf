package format

import (
	"errors"

	"github.com/odontoceti-bft/odontoceti/dag"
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

const envelopeBytes = 1

// AppendTransaction appends the envelope of a transaction to buffer.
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

// CheckEnvelope is the Check of an epoch's Core, which never calls it with nothing.
// The application's check may be nil.
func (e *Epoch) CheckEnvelope(envelope []byte, check func([]byte) error) error {
	kind := envelope[0]
	content := envelope[envelopeBytes:]
	switch {
	case kind == EnvelopeTransaction:
		if err := e.Rules.CheckSize(content); err != nil {
			return err
		}
		if check == nil {
			return nil
		}
		return check(content)
	case kind == EnvelopeEvidence:
		_, err := dag.ParseEquivocation(e.Committee, content)
		return err
	case kind == EnvelopeTick && len(content) == 0:
		return nil
	}
	return errors.New("it is no transaction, tick or evidence of a chain")
}
