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

// A tally keeps each peer's latest vote for the heights that are soon to be signed, or to become strong. It checks
// a signature only to use it, so a peer can waste one check for each height.
type tally struct {
	// It keeps the heights above settled, up to tuning.TallyHeights above signed.
	settled, signed format.Height
	polls           map[format.Height]*poll
	// changed is set if judging an unsigned header could come out otherwise than the last time.
	changed bool
}

// A poll is the votes for one height.
type poll struct {
	ballots map[crypto.PublicKey]*ballot
	// news is set if any has come since the last attempt to make the header strong.
	news bool
}

type ballot struct {
	mesh.Vote
	checked, forged bool
}

func (t *tally) keeps(height format.Height) bool {
	return t.settled < height && height <= t.signed+tuning.TallyHeights
}

func (t *tally) add(from crypto.PublicKey, vote mesh.Vote) {
	if !t.keeps(vote.Height) {
		return
	}
	p := t.polls[vote.Height]
	if p == nil {
		p = &poll{ballots: make(map[crypto.PublicKey]*ballot)}
		t.polls[vote.Height] = p
	}
	old := p.ballots[from]
	if old == nil || (!old.forged && old.Vote != vote) {
		p.ballots[from] = &ballot{Vote: vote}
		p.news = true
		t.changed = true
	}
}

// ballot returns a validator's for a height, or nil if it has cast none, or a forged one.
func (t *tally) ballot(height format.Height, key crypto.PublicKey) *ballot {
	p := t.polls[height]
	if p == nil || p.ballots[key] == nil || p.ballots[key].forged {
		return nil
	}
	return p.ballots[key]
}

// takeNews reports whether a vote has come for a height since the last call.
func (t *tally) takeNews(height format.Height) bool {
	p := t.polls[height]
	if p == nil || !p.news {
		return false
	}
	p.news = false
	return true
}

// forget drops the votes for headers that need no more. It is called whenever the applier's state changes.
func (t *tally) forget(s *applier.State) {
	t.settled = s.Settled()
	t.signed = s.Signed.Height
	t.changed = true
	maps.DeleteFunc(t.polls, func(height format.Height, _ *poll) bool { return !t.keeps(height) })
}

// judge returns a block's own header with signatures once it has enough, and an error once it never can have.
func (t *tally) judge(e *format.Epoch, own applier.Unsigned) (*format.Header, error) {
	var others dag.Stake
	for _, v := range e.Validators {
		if b := t.ballot(own.Header.Height, v.Key); b != nil && b.Header != own.Digest {
			others += v.Stake
		}
	}
	if others > e.Committee.TotalStake()-e.Threshold() { // That is more than can be faulty.
		return nil, t.explain(e, own, others)
	}
	return t.collect(e, own.Header, own.Digest, e.Needs(own.Header)), nil
}

// explain returns the ErrDiverged of a block against which some stake has voted.
func (t *tally) explain(e *format.Epoch, own applier.Unsigned, others dag.Stake) error {
	h := own.Header
	states := make(map[crypto.Digest]dag.Stake)
	var commonest crypto.Digest
	for _, v := range e.Validators {
		b := t.ballot(h.Height, v.Key)
		if b == nil || b.Header == own.Digest {
			continue
		}
		states[b.State] += v.Stake
		if states[b.State] > states[commonest] {
			commonest = b.State
		}
	}
	total := e.Committee.TotalStake()
	if commonest == h.State {
		return fmt.Errorf("%w at height %d: stake %d of %d signed other validators, other settings, other Result.Outcomes or another block",
			format.ErrDiverged, h.Height, others, total)
	}
	return fmt.Errorf("%w at height %d: its state hash is %v, but stake %d of %d signed others, most of it %v",
		format.ErrDiverged, h.Height, h.State, others, total, commonest)
}

// collect returns a header with so many more signatures that they hold some stake, or nil if
// too few of the votes are good. It checks no more of them than it needs.
func (t *tally) collect(e *format.Epoch, h *format.Header, digest crypto.Digest, needed dag.Stake) *format.Header {
	for {
		signatures := t.choose(e, h, digest, needed)
		if signatures == nil {
			return nil
		}
		ballots := t.polls[h.Height].ballots
		var unchecked []format.Signature
		for _, s := range signatures {
			if b := ballots[e.Validators[s.Author].Key]; !b.checked {
				b.checked = true
				unchecked = append(unchecked, s)
			}
		}
		allGood := true
		for author := range e.Forgers(digest, unchecked) {
			ballots[e.Validators[author].Key].forged = true
			allGood = false
		}
		if allGood {
			return h.SignedBy(append(signatures, h.Signatures...))
		}
	}
}

// choose returns just enough signatures beside those of h that are not known to be forged, or nil if there are too few.
func (t *tally) choose(e *format.Epoch, h *format.Header, digest crypto.Digest, needed dag.Stake) []format.Signature {
	var signatures []format.Signature
	stake := e.StakeOf(h.Signatures)
	for i, v := range e.Validators {
		b := t.ballot(h.Height, v.Key)
		if b == nil || b.Header != digest || h.HasSigner(dag.Author(i)) {
			continue
		}
		signatures = append(signatures, format.Signature{Author: dag.Author(i), Signature: b.Signature})
		stake += v.Stake
		if stake >= needed {
			return signatures
		}
	}
	return nil
}
