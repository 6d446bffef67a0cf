package format

import (
	"errors"
	"fmt"
	"slices"

	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// A Fork is two signed headers of one epoch of the second format that cannot both be in one chain. It needs no further
// proof: an honest validator signs at most one of them, whether or not the epoch belongs to the true chain.
type Fork struct {
	// Origin is the header that ended the epoch before, without signatures. It is nil in epoch 0.
	Origin *Header
	// First and Second are the two headers. The height of First is at most that of Second.
	First, Second *Header
	// Links are the ancestors of Second that are above First, ascending and without signatures. There are no links if
	// First ends the epoch.
	Links []*Header
}

// NewFork returns the fork of two headers that need no links: they have one height, or the lower ends the epoch.
// It takes the header that ended the epoch before, or nil, and verifies nothing.
func NewFork(origin, a, b *Header) *Fork {
	f := &Fork{First: a, Second: b}
	if b.Height < a.Height {
		f = &Fork{First: b, Second: a}
	}
	if origin != nil {
		f.Origin = origin.SignedBy(nil)
	}
	return f
}

// Blame is what a [Fork] proves.
type Blame struct {
	// Signers have signed both headers.
	Signers []Validator
	// Strong is set if a quorum has signed each.
	Strong bool
}

// Verify returns an error if f proves nothing on a chain.
func (f *Fork) Verify(chain *Rules) (Blame, error) {
	e, err := epochAfter(chain, f.Origin)
	if err != nil {
		return Blame{}, err
	}
	for _, h := range []*Header{f.First, f.Second} {
		if err := e.Verify(h); err != nil {
			return Blame{}, err
		}
	}
	if err := f.checkBare(); err != nil {
		return Blame{}, err
	}
	if err := f.checkConflict(); err != nil {
		return Blame{}, err
	}
	if e.Rules.Format == Format1 {
		return Blame{}, fmt.Errorf("headers %d and %d conflict: %w", f.First.Height, f.Second.Height, ErrFormat1Fork)
	}
	blame := Blame{Strong: e.Strong(f.First) && e.Strong(f.Second)}
	for _, s := range f.First.Signatures {
		if f.Second.HasSigner(s.Author) {
			blame.Signers = append(blame.Signers, e.Validators[s.Author])
		}
	}
	return blame, nil
}

// checkBare refuses signatures on the origin and the links. Nothing verifies those, and no part of a proof may go
// unverified.
func (f *Fork) checkBare() error {
	isSigned := func(h *Header) bool { return h != nil && len(h.Signatures) > 0 }
	if isSigned(f.Origin) || slices.ContainsFunc(f.Links, isSigned) {
		return errors.New("it has signatures that it does not need")
	}
	return nil
}

// epochAfter returns the epoch that follows an ending, or epoch 0 if origin is nil.
func epochAfter(chain *Rules, origin *Header) (*Epoch, error) {
	if origin == nil {
		return chain.First, nil
	}
	return chain.First.Rules.Following(origin)
}

var errNoConflict = errors.New("its two headers can be in one chain")

func (f *Fork) checkConflict() error {
	first := f.First.Ref()
	switch {
	case f.Second.Height < first.Height:
		return errors.New("its second header is below the first")
	case f.Second.Ref() == first:
		return errNoConflict
	case f.Second.Height == first.Height || f.First.Next != nil:
		if len(f.Links) > 0 {
			return errors.New("it has links that it does not need")
		}
		return nil
	}
	ancestor := f.Second.ParentRef()
	for i := len(f.Links) - 1; i >= 0 && ancestor == f.Links[i].Ref(); i-- {
		ancestor = f.Links[i].ParentRef()
	}
	if ancestor.Height != first.Height || f.Second.Height-first.Height-1 != Height(len(f.Links)) {
		return fmt.Errorf("its links do not lead from header %d down to height %d", f.Second.Height, first.Height)
	}
	if ancestor == first {
		return errNoConflict
	}
	return nil
}

// Encode returns the proof.
func (f *Fork) Encode() []byte {
	w := codec.Begin(KindFork, 0)
	write := func(h *Header) { w.Bytes(h.Encode()) }
	w.Flag(f.Origin != nil)
	if f.Origin != nil {
		write(f.Origin)
	}
	write(f.First)
	write(f.Second)
	codec.WriteList(&w, f.Links, write)
	return w
}

// DecodeFork decodes what [Fork.Encode] returned, and verifies nothing.
func DecodeFork(proof []byte) (*Fork, error) {
	if len(proof) > MaxForkBytes {
		return nil, fmt.Errorf("the proof of a fork has %d bytes, more than %d", len(proof), MaxForkBytes)
	}
	r := codec.OpenAs(KindFork, proof)
	read := func() *Header {
		h, err := DecodeHeader(r.Bytes())
		r.Fail(err)
		return h
	}
	var f Fork
	if r.Flag() {
		f.Origin = read()
	}
	f.First = read()
	f.Second = read()
	for count := r.Count(lengthBytes); count > 0 && r.Err() == nil; count-- {
		f.Links = append(f.Links, read())
	}
	if err := r.Finish("proof of a fork"); err != nil {
		return nil, err
	}
	return &f, nil
}

// A ForkError stops a node that has found a fork.
type ForkError struct {
	Fork *Fork
	// Unkept is the error that kept the node from storing the proof of the fork, or nil.
	Unkept error
}

func (e *ForkError) Unwrap() error { return e.Unkept }

func (e *ForkError) Error() string {
	return fmt.Sprintf("validators of epoch %d have signed headers %d and %d, which cannot be in one chain",
		e.Fork.First.Epoch, e.Fork.First.Height, e.Fork.Second.Height)
}
