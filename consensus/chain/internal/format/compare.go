package format

import (
	"cmp"
	"errors"
	"iter"
)

// A History yields the verified entries that answer a query, which is for the headers after a place. It ends at its
// first error.
type History func(after Place, q Query) iter.Seq2[*Entry, error]

// FindFork returns the proof that two histories conflict, or nil if the one continues the other.
func FindFork(chain *Rules, a, b History) (*Fork, error) {
	fork, err := findSignedFork(chain, a, b)
	if fork == nil {
		return nil, err
	}
	// Two strong headers prove more stake to be faulty. If a source fails to show them, the fork that was already found
	// serves as the proof.
	strong, _ := findStrongFork(chain, a, b)
	return cmp.Or(strong, fork), nil
}

func findStrongFork(chain *Rules, a, b History) (*Fork, error) {
	p, err := part(chain, a, b, true)
	if p == nil {
		return nil, err
	}
	check := NewForkCheck(chain, p.common.Header, []*Header{p.lower.Header})
	if p.tipsConflict() {
		return check.Take(p.higher.Header)
	}
	for entry, err := range p.ascend(uint64(p.higher.Height-p.lower.Height) + 1) {
		if err != nil || entry.Ref() == p.lower.Ref() {
			return nil, err
		}
		if fork, err := check.Take(entry.Header); fork != nil || err != nil {
			return fork, err
		}
	}
	return nil, errLeftOut
}

var errLeftOut = errors.New("the longer history has left out the headers that would tell")

func findSignedFork(chain *Rules, a, b History) (*Fork, error) {
	p, err := part(chain, a, b, false)
	if p == nil {
		return nil, err
	}
	rival, err := p.rival()
	if err != nil || rival.Ref() == p.lower.Ref() {
		return nil, err
	}
	fork := NewFork(p.common.Header, p.lower.Header, rival.Header)
	if _, err := fork.Verify(chain); err != nil {
		return nil, err
	}
	return fork, nil
}

// A parting is the first epoch that two histories do not end with the same header, and in which their newest headers
// differ.
type parting struct {
	// common is the last ending that the two histories share. It has no header if they share only the genesis.
	common Entry
	// lower and higher are the two histories' newest headers in that epoch. longer is the history that higher is from.
	lower, higher *Entry
	longer        History
}

// tipsConflict reports whether the two newest headers alone show a fork.
func (p *parting) tipsConflict() bool {
	return p.lower.Next != nil || p.lower.Height == p.higher.Height
}

// ascend yields count headers of the longer history, starting at the height of the lower header.
func (p *parting) ascend(count uint64) iter.Seq2[*Entry, error] {
	return p.longer(p.common.Beyond, Query{Trusted: p.common.Beyond.Height, From: p.lower.Height, Count: count, HeadersOnly: true})
}

// rival returns the header of the longer history that is to be compared with the lower header.
func (p *parting) rival() (*Entry, error) {
	if p.tipsConflict() {
		return p.higher, nil
	}
	for entry, err := range p.ascend(1) {
		if err != nil || entry.Height == p.lower.Height {
			return entry, err
		}
	}
	return nil, errLeftOut
}

// part reads two histories side by side, or only their strong headers. It returns nil if they have no parting.
func part(chain *Rules, a, b History, strong bool) (*parting, error) {
	common := Entry{Beyond: chain.Start()}
	newest := Query{Count: 1, HeadersOnly: true, Strong: strong}
	nextOfA, stopA := iter.Pull2(a(common.Beyond, newest))
	defer stopA()
	nextOfB, stopB := iter.Pull2(b(common.Beyond, newest))
	defer stopB()
	for {
		ofA, errOfA, _ := nextOfA()
		ofB, errOfB, _ := nextOfB()
		switch {
		case ofA == nil || ofB == nil:
			return nil, cmp.Or(errOfA, errOfB)
		case ofA.Height > ofB.Height:
			return &parting{common: common, lower: ofB, higher: ofA, longer: a}, nil
		case ofA.Ref() != ofB.Ref():
			return &parting{common: common, lower: ofA, higher: ofB, longer: b}, nil
		case ofA.Next == nil:
			return nil, nil
		}
		common = *ofA
	}
}
