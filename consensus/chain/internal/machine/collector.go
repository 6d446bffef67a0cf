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

// A collector keeps each peer's latest signature for the headers that are soon to be signed, or to become strong. It
// verifies a signature only when it is about to use it, so a peer can waste one verification for each height.
type collector struct {
	// It keeps the heights above fullySigned, up to tuning.SignatureHeights above signed.
	fullySigned, signed format.Height
	heights             map[format.Height]*heightSignatures
	// changed is set if judging an unsigned header could come out otherwise than the last time.
	changed bool
}

// heightSignatures are the signatures for one height.
type heightSignatures struct {
	byKey map[crypto.PublicKey]*receivedSignature
	// news is set if any has come since the last attempt to make the header strong.
	news bool
}

type receivedSignature struct {
	mesh.HeaderSignature
	checked, forged bool
}

func (t *collector) keeps(height format.Height) bool {
	return t.fullySigned < height && height <= t.signed+tuning.SignatureHeights
}

func (t *collector) add(from crypto.PublicKey, signature mesh.HeaderSignature) {
	if !t.keeps(signature.Height) {
		return
	}
	p := t.heights[signature.Height]
	if p == nil {
		p = &heightSignatures{byKey: make(map[crypto.PublicKey]*receivedSignature)}
		t.heights[signature.Height] = p
	}
	old := p.byKey[from]
	if old == nil || (!old.forged && old.HeaderSignature != signature) {
		p.byKey[from] = &receivedSignature{HeaderSignature: signature}
		p.news = true
		t.changed = true
	}
}

// received returns a validator's signature for a height, or nil if it has sent none or a forged one.
func (t *collector) received(height format.Height, key crypto.PublicKey) *receivedSignature {
	p := t.heights[height]
	if p == nil || p.byKey[key] == nil || p.byKey[key].forged {
		return nil
	}
	return p.byKey[key]
}

// takeNews reports whether a signature has come for a height since the last call.
func (t *collector) takeNews(height format.Height) bool {
	p := t.heights[height]
	if p == nil || !p.news {
		return false
	}
	p.news = false
	return true
}

// forget drops the signatures for headers that need no more. It is called whenever the applier's state changes.
func (t *collector) forget(s *applier.State) {
	t.fullySigned = s.FullySigned()
	t.signed = s.Signed.Height
	t.changed = true
	maps.DeleteFunc(t.heights, func(height format.Height, _ *heightSignatures) bool { return !t.keeps(height) })
}

// judge returns the node's own header of a block with signatures, once it has enough of them. It returns an error once
// the header can never have enough.
func (t *collector) judge(e *format.Epoch, own applier.Unsigned) (*format.Header, error) {
	var others dag.Stake
	for _, v := range e.Validators {
		if b := t.received(own.Header.Height, v.Key); b != nil && b.Header != own.Digest {
			others += v.Stake
		}
	}
	if others > e.Committee.TotalStake()-e.Threshold() { // That is more than can be faulty.
		return nil, t.explain(e, own, others)
	}
	return t.collect(e, own.Header, own.Digest, e.Needs(own.Header)), nil
}

// explain returns the ErrDiverged for a block of which some stake has signed another header.
func (t *collector) explain(e *format.Epoch, own applier.Unsigned, others dag.Stake) error {
	h := own.Header
	states := make(map[crypto.Digest]dag.Stake)
	var commonest crypto.Digest
	for _, v := range e.Validators {
		b := t.received(h.Height, v.Key)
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

// collect returns a header with enough further signatures to hold the needed stake, or nil if too few are valid. It
// verifies no more signatures than it needs.
func (t *collector) collect(e *format.Epoch, h *format.Header, digest crypto.Digest, needed dag.Stake) *format.Header {
	for {
		signatures := t.choose(e, h, digest, needed)
		if signatures == nil {
			return nil
		}
		byKey := t.heights[h.Height].byKey
		var unchecked []format.Signature
		for _, s := range signatures {
			if b := byKey[e.Validators[s.Author].Key]; !b.checked {
				b.checked = true
				unchecked = append(unchecked, s)
			}
		}
		allGood := true
		for author := range e.BadSigners(digest, unchecked) {
			byKey[e.Validators[author].Key].forged = true
			allGood = false
		}
		if allGood {
			return h.SignedBy(append(signatures, h.Signatures...))
		}
	}
}

// choose returns just enough signatures beside those of h that are not known to be forged, or nil if there are too few.
func (t *collector) choose(e *format.Epoch, h *format.Header, digest crypto.Digest, needed dag.Stake) []format.Signature {
	var signatures []format.Signature
	stake := e.StakeOf(h.Signatures)
	for i, v := range e.Validators {
		b := t.received(h.Height, v.Key)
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
