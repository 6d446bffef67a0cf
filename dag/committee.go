package dag

import (
	"fmt"
	"math"
	"slices"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
	"github.com/odontoceti-bft/odontoceti/internal/keyclass"
	"github.com/odontoceti-bft/odontoceti/internal/limits"
)

// A Member is one validator of a committee.
type Member struct {
	Key   crypto.PublicKey
	Stake Stake
}

// A Committee is the validators of one epoch and all else on which they must
// agree. It is immutable and safe for concurrent use.
type Committee struct {
	members   []Member
	authors   map[crypto.PublicKey]Author
	verifiers []*crypto.Verifier
	params    Params // with defaults filled in

	total, quorum, weak Stake
	budget              Budget
	fingerprint         crypto.Digest
}

// NewCommittee returns the committee of 1 to 1,024 members. Their order matters: member i is [Author] i, and every
// validator must give the same list.
//
// It refuses a key of small order. It also refuses two keys that differ only in encoding, in sign or by a point of
// small order, since one secret signs for both.
//
// Fewer than six members of equal stake tolerate no faulty member. Without a [Params.Budget], they do not even
// tolerate a crash: see [Committee.Budget].
func NewCommittee(members []Member, params Params) (*Committee, error) {
	c := &Committee{members: slices.Clone(members), authors: make(map[crypto.PublicKey]Author)}
	if err := c.build(params); err != nil {
		return nil, fmt.Errorf("dag: bad committee: %w", err)
	}
	return c, nil
}

// build checks the members and the parameters, and derives all else from them.
func (c *Committee) build(params Params) error {
	if err := c.enroll(); err != nil {
		return err
	}
	resolved, err := params.resolve(len(c.members))
	if err != nil {
		return err
	}
	c.params = resolved
	if err := c.setThresholds(); err != nil {
		return err
	}
	c.fingerprint = crypto.Hash("odontoceti committee", c.encode())
	return nil
}

// enroll checks each member, and sums the stake. No secret may sign for two members: one holder
// could then vote twice, and a signature would not show which of the two had made it.
func (c *Committee) enroll() error {
	if n := len(c.members); n < 1 || n > limits.Validators {
		return fmt.Errorf("it has %d members, not from 1 to %d", n, limits.Validators)
	}
	// Keys that differ in their bytes can still have one secret. Such keys are of one class.
	classes := make(map[keyclass.Class]int)
	for i, m := range c.members {
		if earlier, ok := c.authors[m.Key]; ok {
			return fmt.Errorf("members %d and %d have the same key %v", earlier, i, m.Key)
		}
		verifier, err := crypto.NewVerifier(m.Key)
		if err != nil {
			return fmt.Errorf("member %d: %w", i, err)
		}
		class, err := keyclass.Of(m.Key)
		if err != nil {
			return fmt.Errorf("member %d: %w", i, err)
		}
		if earlier, ok := classes[class]; ok {
			return fmt.Errorf("members %d and %d have the same key in two forms, %v and %v: one secret signs for both",
				earlier, i, c.members[earlier].Key, m.Key)
		}
		classes[class] = i
		if m.Stake == 0 {
			return fmt.Errorf("member %d has Stake 0", i)
		}
		if m.Stake > math.MaxUint64-c.total {
			return fmt.Errorf("member %d has Stake %d, which takes the total beyond 64 bits", i, m.Stake)
		}
		c.authors[m.Key] = Author(i)
		c.verifiers = append(c.verifiers, verifier)
		c.total += m.Stake
	}
	return nil
}

func (c *Committee) setThresholds() error {
	s := c.total
	if c.params.Budget == nil {
		fifths := func(k Stake) Stake { return k*(s/5) + k*(s%5)/5 } // ⌊k·s/5⌋ without overflow
		c.quorum = fifths(4) + 1
		c.weak = fifths(2) + 1
		c.budget = Budget{Byzantine: s - c.quorum}
		return nil
	}
	c.budget = *c.params.Budget
	c.params.Budget = &c.budget
	f := c.budget.Byzantine
	crash := c.budget.Crash
	if f > (s-1)/5 || crash > (s-1-5*f)/3 {
		return fmt.Errorf("Params.Budget is Byzantine %d and Crash %d, but the total stake %d is below 5·Byzantine + 3·Crash + 1",
			f, crash, s)
	}
	c.quorum = s - f - crash
	c.weak = s - 3*f - 2*crash
	return nil
}

// encode spells out every agreed parameter, defaults included.
func (c *Committee) encode() []byte {
	p := c.params
	var pipelined uint64
	if !p.Unpipelined {
		pipelined = 1
	}
	var w codec.Writer
	w.U8(codec.Version)
	w.U8(uint8(len(p.Chain)))
	w.Raw([]byte(p.Chain))
	w.U64(p.Epoch)
	w.U64(uint64(c.quorum))
	w.U64(uint64(c.weak))
	w.U64(uint64(p.Schedule))
	w.U64(uint64(p.Period))
	w.U64(uint64(p.Leaders))
	w.U64(pipelined)
	w.U64(uint64(p.Depth))
	w.U64(uint64(p.MaxTransactionBytes))
	w.U64(uint64(p.MaxPayloadBytes))
	w.U64(uint64(len(c.members)))
	for _, m := range c.members {
		w.Raw(m.Key[:])
		w.U64(uint64(m.Stake))
	}
	// Without overlap the field is left out, so that stored fingerprints of such committees hold.
	if p.Overlap > 1 {
		w.U64(uint64(p.Overlap))
	}
	return w
}

// Size returns the number of members.
func (c *Committee) Size() int { return len(c.members) }

// Member returns the member a, or the zero Member if there is none.
func (c *Committee) Member(a Author) Member {
	if int(a) >= len(c.members) {
		return Member{}
	}
	return c.members[a]
}

// Stake returns the stake of a, or 0 if it is no member.
func (c *Committee) Stake(a Author) Stake {
	if int(a) >= len(c.members) {
		return 0
	}
	return c.members[a].Stake
}

// Author returns the position of the member with the given key.
func (c *Committee) Author(key crypto.PublicKey) (Author, bool) {
	a, ok := c.authors[key]
	return a, ok
}

// Params returns the agreed parameters, with their defaults filled in.
func (c *Committee) Params() Params {
	p := c.params
	if p.Budget != nil {
		p.Budget = new(c.budget)
	}
	return p
}

// TotalStake returns the stake of all members.
func (c *Committee) TotalStake() Stake { return c.total }

// Quorum returns the stake that advances a round or decides a slot directly. That is more than four fifths of the
// total. With a [Budget], it is the total minus Byzantine and Crash.
func (c *Committee) Quorum() Stake { return c.quorum }

// Weak returns the weak quorum, which is the stake that commits a slot indirectly or certifies a commit. That is
// more than two fifths of the total. With a [Budget], it is the total minus 3·Byzantine + 2·Crash.
func (c *Committee) Weak() Stake { return c.weak }

// Budget returns the faulty stake that the committee tolerates.
func (c *Committee) Budget() Budget { return c.budget }

// Overlap returns [Params.Overlap], but at least 1. The rounds that have the same remainder when divided by it are
// called a strand, and a block's parents are all of its own strand.
func (c *Committee) Overlap() Round { return c.params.strands() }

// PreviousRound returns the round before r in its strand, or 0 for genesis. A block of round r
// needs a quorum of that round, and votes on its slots.
func (c *Committee) PreviousRound(r Round) Round { return r - min(r, c.Overlap()) }

// Horizon returns the highest round that can no longer be delivered once a leader of the given round is committed.
// That is [Params.Depth] rounds below the leader.
func (c *Committee) Horizon(leader Round) Round { return leader - min(leader, c.params.Depth) }

// Fingerprint returns the digest of the members and parameters. It is bound into
// every signature and every log.
func (c *Committee) Fingerprint() crypto.Digest { return c.fingerprint }

// Verify reports whether a is a member and signed digest.
func (c *Committee) Verify(a Author, digest crypto.Digest, signature crypto.Signature) bool {
	return int(a) < len(c.verifiers) && c.verifiers[a].Verify(digest, signature)
}
