package format

import (
	"iter"
	"sync"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// batchKeys are an epoch's keys in the form that a crypto.Batch needs. In many epochs a node checks no header, so the
// keys are prepared at their first use.
type batchKeys struct {
	once      sync.Once
	verifiers []*crypto.Verifier
}

// BadSigners yields the authors of the invalid signatures of a header. It first checks all signatures together, which
// takes about half the time, and checks them one by one only if that fails.
func (e *Epoch) BadSigners(header crypto.Digest, signatures []Signature) iter.Seq[dag.Author] {
	return func(yield func(dag.Author) bool) {
		statement := e.Statement(header)
		if e.allSigned(statement, signatures) {
			return
		}
		for _, s := range signatures {
			if !e.Committee.Verify(s.Author, statement, s.Signature) && !yield(s.Author) {
				return
			}
		}
	}
}

func (e *Epoch) allSigned(statement crypto.Digest, signatures []Signature) bool {
	e.keys.once.Do(e.makeKeys)
	var batch crypto.Batch
	for _, s := range signatures {
		if int(s.Author) >= len(e.keys.verifiers) {
			return false
		}
		batch.Add(e.keys.verifiers[s.Author], statement, s.Signature)
	}
	return batch.Verify()
}

func (e *Epoch) makeKeys() {
	for _, v := range e.Validators {
		verifier, err := crypto.NewVerifier(v.Key)
		if err != nil {
			// This does not happen, since the committee has accepted each key. If it did, the signatures of the
			// remaining keys would be checked one by one.
			return
		}
		e.keys.verifiers = append(e.keys.verifiers, verifier)
	}
}
