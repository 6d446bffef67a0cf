package format

import (
	"errors"
	"fmt"
	"slices"

	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// A Fork is two strong headers of one epoch that cannot both be in one chain. It proves itself: a validator
// that keeps to docs/finality.md signs at most one of them, whether or not the epoch is one of the true chain.
type Fork struct {
	// Origin is the header that ended the epoch before, without signatures. It is nil in epoch 0.
	Origin *Header
	// First is not above Second.
	First, Second *Header
	// Links are the ancestors of Second that are above First, ascending and without signatures. There are none if First ends the epoch.
	Links []*Header
}

// Verify returns the validators that have signed both headers, or an error if f proves nothing on a chain.
func (f *Fork) Verify(chain *Rules) ([]Validator, error) {
	e, err := epochAfter(chain, f.Origin)
	if err != nil {
		return nil, err
	}
	for _, h := range []*Header{f.First, f.Second} {
		if err := e.Verify(h); err != nil {
			return nil, err
		}
		if !e.Strong(h) {
			return nil, fmt.Errorf("header %d is not strong", h.Height)
		}
	}
	if slices.ContainsFunc(append([]*Header{f.Origin}, f.Links...), func(h *Header) bool { return h != nil && len(h.Signatures) > 0 }) {
		return nil, errors.New("it has signatures that it does not need")
	}
	if err := f.checkConflict(); err != nil {
		return nil, err
	}
	var both []Validator
	for _, s := range f.First.Signatures {
		if f.Second.HasSigner(s.Author) {
			both = append(both, e.Validators[s.Author])
		}
	}
	return both, nil
}

// epochAfter returns the epoch that follows a header, or the first if that is nil.
func epochAfter(chain *Rules, origin *Header) (*Epoch, error) {
	if origin == nil {
		return chain.First, nil
	}
	return chain.First.Rules.Following(origin)
}

var errNoConflict = errors.New("its two headers can be in one chain")

func (f *Fork) checkConflict() error {
	first := f.First.Link()
	switch {
	case f.Second.Height < first.Height:
		return errors.New("its second header is below the first")
	case f.Second.Link() == first:
		return errNoConflict
	case f.Second.Height == first.Height || f.First.Next != nil:
		if len(f.Links) > 0 {
			return errors.New("it has links that it does not need")
		}
		return nil
	}
	ancestor := f.Second.ParentLink()
	for i := len(f.Links) - 1; i >= 0 && ancestor == f.Links[i].Link(); i-- {
		ancestor = f.Links[i].ParentLink()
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
	// Unkept is why the node could not store it, or nil.
	Unkept error
}

func (e *ForkError) Unwrap() error { return e.Unkept }

func (e *ForkError) Error() string {
	return fmt.Sprintf("quorums of epoch %d have signed headers %d and %d, which cannot be in one chain",
		e.Fork.First.Epoch, e.Fork.First.Height, e.Fork.Second.Height)
}
