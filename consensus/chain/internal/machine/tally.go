package machine

import (
	"fmt"
	"maps"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A tally keeps each peer's latest vote for the heights that are soon to be signed. It checks a
// signature only to use it, so a peer can waste one check for each height.
type tally struct {
	signed  format.Height
	ballots map[format.Height]map[crypto.PublicKey]*ballot
	// changed is set if judging could come out otherwise than the last time.
	changed bool
}

type ballot struct {
	mesh.Vote
	checked, forged bool
}

func (t *tally) add(from crypto.PublicKey, vote mesh.Vote) {
	if vote.Height <= t.signed || vote.Height-t.signed > tuning.TallyHeights {
		return
	}
	if t.ballots[vote.Height] == nil {
		t.ballots[vote.Height] = make(map[crypto.PublicKey]*ballot)
	}
	old := t.ballots[vote.Height][from]
	if old == nil || (!old.forged && old.Vote != vote) {
		t.ballots[vote.Height][from] = &ballot{Vote: vote}
		t.changed = true
	}
}

// forget drops the votes up to the last signed height. It is called whenever the applier's state changes.
func (t *tally) forget(signed format.Height) {
	t.signed = signed
	t.changed = true
	maps.DeleteFunc(t.ballots, func(height format.Height, _ map[crypto.PublicKey]*ballot) bool { return height <= signed })
}

// judge returns a block's own header with signatures once it has enough, and an error once it never can have.
func (t *tally) judge(e *format.Epoch, own applier.Unsigned) (*format.Header, error) {
	var agreeing, others dag.Stake
	ballots := t.ballots[own.Header.Height]
	for _, v := range e.Validators {
		b := ballots[v.Key]
		switch {
		case b == nil || b.forged:
		case b.Header == own.Digest:
			agreeing += v.Stake
		default:
			others += v.Stake
		}
	}
	if others > e.Committee.TotalStake()-e.Threshold() { // That is more than can be faulty.
		return nil, t.explain(e, own, others)
	}
	if agreeing < e.Threshold() {
		return nil, nil
	}
	return t.collect(e, own), nil
}

// explain returns the ErrDiverged of a block against which some stake has voted.
func (t *tally) explain(e *format.Epoch, own applier.Unsigned, others dag.Stake) error {
	h := own.Header
	states := make(map[crypto.Digest]dag.Stake)
	var commonest crypto.Digest
	for _, v := range e.Validators {
		b := t.ballots[h.Height][v.Key]
		if b == nil || b.forged || b.Header == own.Digest {
			continue
		}
		states[b.State] += v.Stake
		if states[b.State] > states[commonest] {
			commonest = b.State
		}
	}
	total := e.Committee.TotalStake()
	if commonest == h.State {
		return fmt.Errorf("%w at height %d: stake %d of %d signed other validators, other Result.Outcomes or another block",
			format.ErrDiverged, h.Height, others, total)
	}
	return fmt.Errorf("%w at height %d: its state hash is %v, but stake %d of %d signed others, most of it %v",
		format.ErrDiverged, h.Height, h.State, others, total, commonest)
}

// collect returns nil if too many of the votes are forged. It checks no more of them than the header needs.
func (t *tally) collect(e *format.Epoch, own applier.Unsigned) *format.Header {
	ballots := t.ballots[own.Header.Height]
	for {
		signatures := t.choose(e, own)
		if signatures == nil {
			return nil
		}
		var unchecked []format.Signature
		for _, s := range signatures {
			if b := ballots[e.Validators[s.Author].Key]; !b.checked {
				b.checked = true
				unchecked = append(unchecked, s)
			}
		}
		allGood := true
		for author := range e.Forgers(own.Digest, unchecked) {
			ballots[e.Validators[author].Key].forged = true
			allGood = false
		}
		if allGood {
			signed := *own.Header
			signed.Signatures = signatures
			return &signed
		}
	}
}

// choose returns just enough of the signatures that are not known to be forged, or nil if there are too few.
func (t *tally) choose(e *format.Epoch, own applier.Unsigned) []format.Signature {
	var signatures []format.Signature
	var stake dag.Stake
	for i, v := range e.Validators {
		b := t.ballots[own.Header.Height][v.Key]
		if b == nil || b.forged || b.Header != own.Digest {
			continue
		}
		signatures = append(signatures, format.Signature{Author: dag.Author(i), Signature: b.Signature})
		stake += v.Stake
		if stake >= e.Threshold() {
			return signatures
		}
	}
	return nil
}
