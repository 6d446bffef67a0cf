package chain

import (
	"errors"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// What a Core orders for a chain starts with one byte that tells what it is.
const (
	envelopeTransaction = iota
	// envelopeTick only causes rounds, so that the commits' time passes.
	envelopeTick
	envelopeEvidence

	envelopeBytes = 1
	evidenceBytes = 214
)

// checkSize returns an error unless the chain takes transactions of that size.
func (r *rules) checkSize(tx []byte) error {
	if len(tx) == 0 || len(tx) > r.Params.MaxTransactionBytes {
		return fmt.Errorf("it has %d bytes, not from 1 to %d", len(tx), r.Params.MaxTransactionBytes)
	}
	return nil
}

// checkEnvelope is the Check of an epoch's Core, which passes nothing empty. check may be nil.
func (e *epoch) checkEnvelope(envelope []byte, check func([]byte) error) error {
	switch content := envelope[envelopeBytes:]; {
	case envelope[0] == envelopeTransaction:
		if err := e.rules.checkSize(content); err != nil || check == nil {
			return err
		}
		return check(content)
	case envelope[0] == envelopeEvidence:
		_, err := dag.ParseEquivocation(e.committee, content)
		return err
	case envelope[0] == envelopeTick && len(content) == 0:
		return nil
	}
	return errors.New("it is no transaction, tick or evidence of a chain")
}
