package format

import (
	"errors"
	"fmt"
	"iter"
)

// A History yields the verified entries that answer a query, which is for the headers after a place. It ends at its first error.
type History func(after Place, q Query) iter.Seq2[*Entry, error]

// FindFork returns the proof that two histories conflict, or nil if the strong headers of one are all in the other.
func FindFork(chain *Rules, a, b History) (*Fork, error) {
	common, tips, err := part(chain, a, b)
	if err != nil || tips[0] == nil || tips[1] == nil {
		return nil, err
	}
	lower, higher, longer := tips[0], tips[1], b
	if higher.Height < lower.Height {
		lower, higher, longer = higher, lower, a
	}
	for _, tip := range tips {
		if !tip.Signers.Strong(tip.Header) {
			return nil, fmt.Errorf("the two differ at header %d, which is not strong", tip.Height)
		}
	}
	audit := NewAudit(chain, common.Header, []*Header{lower.Header})
	if lower.Next != nil || lower.Height == higher.Height {
		return audit.Take(higher.Header)
	}
	q := Query{Trusted: common.Beyond.Height, From: lower.Height, Count: uint64(higher.Height-lower.Height) + 1, HeadersOnly: true, Strong: true}
	for entry, err := range longer(common.Beyond, q) {
		if err != nil || entry.Link() == lower.Link() {
			return nil, err
		}
		if fork, err := audit.Take(entry.Header); fork != nil || err != nil {
			return fork, err
		}
	}
	return nil, errors.New("the longer history has left out the headers that would tell")
}

// part reads two histories side by side, up to the first epoch that they do not both end alike. It returns the last
// ending that they share, which has no header for the genesis, and the newest header of each in that epoch, or nil.
func part(chain *Rules, a, b History) (common Entry, tips [2]*Entry, err error) {
	common.Beyond = chain.Start()
	newest := Query{Count: 1, HeadersOnly: true, Strong: true}
	var pulls [2]func() (*Entry, error, bool)
	for i, history := range []History{a, b} {
		var stop func()
		pulls[i], stop = iter.Pull2(history(common.Beyond, newest))
		defer stop()
	}
	for {
		for i, pull := range pulls {
			tips[i], err, _ = pull()
			if err != nil {
				return Entry{}, [2]*Entry{}, err
			}
		}
		if tips[0] == nil || tips[1] == nil || tips[0].Link() != tips[1].Link() {
			return common, tips, nil
		}
		if tips[0].Next == nil {
			return common, [2]*Entry{}, nil
		}
		common = *tips[0]
	}
}
