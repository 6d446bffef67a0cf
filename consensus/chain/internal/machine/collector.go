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
// verifies a signature only when it is about to use it, and ignores a peer at a height after a forgery. So a faulty
// peer can waste only one verification for each height.
type collector struct {
	// The collector keeps the heights above fullySigned, up to tuning.SignatureHeights above signed.
	fullySigned, signed format.Height
	heights             map[format.Height]*heightSignatures
	// changed is set if [collector.judge] could give another answer than it did the last time.
	changed bool
}

// heightSignatures are the signatures for one height.
type heightSignatures struct {
	byKey map[crypto.PublicKey]*receivedSignature
	// news is set if a signature has arrived since the last attempt to make the header strong.
	news bool
}

type receivedSignature struct {
	mesh.HeaderSignature
	checked, forged bool
}

func (c *collector) keeps(height format.Height) bool {
	return c.fullySigned < height && height <= c.signed+tuning.SignatureHeights
}

func (c *collector) add(from crypto.PublicKey, signature mesh.HeaderSignature) {
	if !c.keeps(signature.Height) {
		return
	}
	atHeight := c.heights[signature.Height]
	if atHeight == nil {
		atHeight = &heightSignatures{byKey: make(map[crypto.PublicKey]*receivedSignature)}
		c.heights[signature.Height] = atHeight
	}
	old := atHeight.byKey[from]
	if old == nil || (!old.forged && old.HeaderSignature != signature) {
		atHeight.byKey[from] = &receivedSignature{HeaderSignature: signature}
		atHeight.news = true
		c.changed = true
	}
}

// received returns a validator's signature for a height, or nil if the validator has sent none or a forged one.
func (c *collector) received(height format.Height, key crypto.PublicKey) *receivedSignature {
	atHeight := c.heights[height]
	if atHeight == nil || atHeight.byKey[key] == nil || atHeight.byKey[key].forged {
		return nil
	}
	return atHeight.byKey[key]
}

// takeNews reports whether a signature has come for a height since the last call.
func (c *collector) takeNews(height format.Height) bool {
	atHeight := c.heights[height]
	if atHeight == nil || !atHeight.news {
		return false
	}
	atHeight.news = false
	return true
}

// forget drops the signatures for headers that need no more signatures. It is called whenever the applier's state
// changes.
func (c *collector) forget(s *applier.State) {
	c.fullySigned = s.FullySigned()
	c.signed = s.Signed.Height
	c.changed = true
	maps.DeleteFunc(c.heights, func(height format.Height, _ *heightSignatures) bool { return !c.keeps(height) })
}

// judge returns the node's own header of a block with its signatures, once there are enough of them, and nil until
// then. It returns an error once the header can never get enough.
func (c *collector) judge(e *format.Epoch, own applier.Unsigned) (*format.Header, error) {
	var others dag.Stake
	for _, v := range e.Validators {
		if received := c.received(own.Header.Height, v.Key); received != nil && received.Header != own.Digest {
			others += v.Stake
		}
	}
	if others > e.Committee.TotalStake()-e.Threshold() { // More stake than can be faulty has signed other headers.
		return nil, c.explain(e, own, others)
	}
	return c.collect(e, own.Header, own.Digest, e.Needs(own.Header)), nil
}

// explain returns the ErrDiverged for a block of which the stake others has signed other headers than this node's.
func (c *collector) explain(e *format.Epoch, own applier.Unsigned, others dag.Stake) error {
	h := own.Header
	states := make(map[crypto.Digest]dag.Stake)
	var commonest crypto.Digest
	for _, v := range e.Validators {
		received := c.received(h.Height, v.Key)
		if received == nil || received.Header == own.Digest {
			continue
		}
		states[received.State] += v.Stake
		if states[received.State] > states[commonest] {
			commonest = received.State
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

// collect returns h with enough further signatures to reach the needed stake, or nil if too few are valid. It verifies
// no more signatures than it needs.
func (c *collector) collect(e *format.Epoch, h *format.Header, digest crypto.Digest, needed dag.Stake) *format.Header {
	for {
		signatures := c.choose(e, h, digest, needed)
		if signatures == nil {
			return nil
		}
		byKey := c.heights[h.Height].byKey
		var unchecked []format.Signature
		for _, s := range signatures {
			if received := byKey[e.Validators[s.Author].Key]; !received.checked {
				received.checked = true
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

// choose returns just enough further signatures for h to reach the needed stake, or nil if there are too few. It leaves
// out signatures that are known to be forged.
func (c *collector) choose(e *format.Epoch, h *format.Header, digest crypto.Digest, needed dag.Stake) []format.Signature {
	var signatures []format.Signature
	stake := e.StakeOf(h.Signatures)
	for i, v := range e.Validators {
		received := c.received(h.Height, v.Key)
		if received == nil || received.Header != digest || h.HasSigner(dag.Author(i)) {
			continue
		}
		signatures = append(signatures, format.Signature{Author: dag.Author(i), Signature: received.Signature})
		stake += v.Stake
		if stake >= needed {
			return signatures
		}
	}
	return nil
}
