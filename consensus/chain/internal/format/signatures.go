package format

import (
	"iter"
	"sync"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// batchKeys are an epoch's keys in the form that a batch needs. Many epochs check no header, so they are made at the first use.
type batchKeys struct {
	once      sync.Once
	verifiers []*crypto.Verifier
}

// BadSigners yields the authors of those signatures of a header that are not good. It first checks them
// all together, which takes about half the time, and one by one only if that fails.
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
			return // The committee has accepted each key. Were it otherwise, the rest would be checked one by one.
		}
		e.keys.verifiers = append(e.keys.verifiers, verifier)
	}
}
