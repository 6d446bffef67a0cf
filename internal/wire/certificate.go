package wire

import (
	"errors"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// Statement returns the digest that a validator of c signs to certify a commit.
func Statement(c *dag.Committee, index Index, digest crypto.Digest) crypto.Digest {
	var w writer
	w.Digest(c.Fingerprint())
	w.U64(uint64(index))
	w.Digest(digest)
	return crypto.Hash("odontoceti certificate", w.Writer)
}

// SignCommit returns a validator's part of a commit's certificate.
func SignCommit(c *dag.Committee, signer crypto.Signer, s *Summary) (*SignReply, error) {
	digest := s.Digest()
	signature, err := crypto.Sign(signer, Statement(c, s.Index, digest))
	if err != nil {
		return nil, fmt.Errorf("signing commit %d: %w", s.Index, err)
	}
	return &SignReply{Index: s.Index, Digest: digest, Signature: signature}, nil
}

// A Certificate proves a commit by the signatures of more than two fifths of the stake.
type Certificate struct {
	Index  Index
	Digest crypto.Digest
	// Signatures ascend by author.
	Signatures []Signature
}

// A Signature is one validator's part of a certificate.
type Signature struct {
	Author    dag.Author
	Signature crypto.Signature
}

// Encode returns the certificate's bytes.
func (c Certificate) Encode() []byte {
	w := begin(kindCertificate, 46+66*len(c.Signatures))
	w.U64(uint64(c.Index))
	w.Digest(c.Digest)
	codec.WriteList(&w.Writer, c.Signatures, func(s Signature) {
		w.U16(uint16(s.Author))
		w.Signature(s.Signature)
	})
	return w.Writer
}

// VerifyCertificate returns the certificate in data if it proves a commit of c.
func VerifyCertificate(c *dag.Committee, data []byte) (Certificate, error) {
	r := openAs(kindCertificate, data)
	cert := Certificate{Index: r.index(), Digest: r.Digest()}
	cert.Signatures = codec.ReadList(r.Reader, 66, func() Signature { return Signature{r.author(), r.Signature()} })
	if err := r.Finish("certificate"); err != nil {
		return Certificate{}, err
	}
	statement := Statement(c, cert.Index, cert.Digest)
	var stake dag.Stake
	for i, s := range cert.Signatures {
		if i > 0 && s.Author <= cert.Signatures[i-1].Author {
			return Certificate{}, fmt.Errorf("the certificate has signer %d twice or out of order", s.Author)
		}
		if !c.Verify(s.Author, statement, s.Signature) {
			return Certificate{}, fmt.Errorf("the certificate is not signed by author %d of this committee", s.Author)
		}
		stake += c.Stake(s.Author)
	}
	if stake < c.Weak() {
		return Certificate{}, fmt.Errorf("the certificate's signers hold stake %d, less than %d", stake, c.Weak())
	}
	return cert, nil
}

// A Checkpoint is all that a validator needs to resume after a certified commit.
type Checkpoint struct {
	Certificate []byte
	// Chain ends with the certified commit. It reaches back to the newest commit for which [Summary.Completes] holds.
	Chain         []Summary
	ScheduleState []byte
}

// Last returns the certified commit.
func (c *Checkpoint) Last() *Summary { return &c.Chain[len(c.Chain)-1] }

// Encode returns the checkpoint's bytes.
func (c *Checkpoint) Encode() []byte {
	w := begin(kindCheckpoint, 0)
	w.Bytes(c.Certificate)
	w.Bytes(c.ScheduleState)
	codec.WriteList(&w.Writer, c.Chain, w.summary)
	return w.Writer
}

// VerifyCheckpoint returns the checkpoint in data if its certificate, through
// the chain of digests, vouches for every part of it.
func VerifyCheckpoint(c *dag.Committee, data []byte) (*Checkpoint, error) {
	r := openAs(kindCheckpoint, data)
	cp := &Checkpoint{
		Certificate:   r.Bytes(),
		ScheduleState: r.Bytes(),
		Chain:         codec.ReadList(r.Reader, summaryBytes+deliveryBytes, r.summary),
	}
	if len(cp.Chain) == 0 {
		r.Fail(errors.New("it has no commit"))
	}
	if err := r.Finish("checkpoint"); err != nil {
		return nil, err
	}
	cert, err := VerifyCertificate(c, cp.Certificate)
	if err != nil {
		return nil, err
	}
	want := cert.Digest
	for i := len(cp.Chain) - 1; i >= 0; i-- {
		s := &cp.Chain[i]
		if s.Digest() != want {
			return nil, fmt.Errorf("the checkpoint's commit %d is not the certified one", s.Index)
		}
		if s.Completes(cp.Last(), c) != (i == 0) {
			return nil, errors.New("the checkpoint's commits do not end at the horizon")
		}
		want = s.Previous
	}
	if ScheduleDigest(cp.ScheduleState) != cp.Last().Schedule {
		return nil, errors.New("the checkpoint's schedule is not the certified one")
	}
	return cp, nil
}
