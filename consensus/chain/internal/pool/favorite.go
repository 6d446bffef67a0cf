package pool

import (
	"cmp"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// precedence lets validators take turns while epochs are short.
//
// A block is cut as soon as more stake than may be faulty has had something ordered in it, and whatever is ordered
// after an epoch's last block is lost. Every epoch begins alike. So if epochs have only a block or two, the same few
// validators are always first, and the others never get a transaction in.
//
// Therefore the validators keep a waiting list. Once one of them has missed some epochs, the waiting validator that has
// gone longest without a transaction in a block is the next epoch's favorite. The others yield to it: they propose
// nothing, not even a tick, until a commit has a transaction of the favorite. Only the validators next on the list, who
// would fit into the same block, propose along with it. If the favorite misses that epoch too, it has the next epoch
// alone. Faulty validators cannot end that epoch by themselves, since a block needs an honest witness.
//
// No transaction leaves its validator, so none can be lost, copied or overtaken. An honest favorite may have no
// transaction left, because a copy got in through another validator or the transaction was dropped. It then ticks for
// the peers that summon it, which ends their wait too. A favorite that proposes nothing at all costs the others
// tuning.LongestYield, and goes to the end of the list.
type precedence struct {
	// standings has the standing of each validator of the epoch that has sent a summons or had a transaction in a
	// block.
	standings map[crypto.PublicKey]standing
	// began is when the node entered the epoch. mustAsk is set if the previous epoch was short, until the node has
	// asked for a turn.
	began   time.Time
	mustAsk bool

	// favorite is zero if the epoch has no favorite. alone is set if no validator may propose along with the favorite,
	// and yields is set if this node may not.
	favorite      crypto.PublicKey
	alone, yields bool
}

// A standing is a validator's place in the waiting list.
type standing struct {
	// served is the height of the last block that had a transaction of the validator, or after which the validator lost
	// its place. All nodes know that height, so they agree on the waiting list.
	served format.Height
	// summoned is set if the validator has sent a summons in this epoch, and has had no transaction in a block since.
	// missed counts the epochs that have ended while summoned was set.
	summoned bool
	missed   int
}

func (s standing) waits() bool { return s.summoned || s.missed > 0 }

// Summoned notes that a validator has a transaction to propose.
func (p *Pool) Summoned(by crypto.PublicKey) {
	if p.epoch.Has(by) {
		s := p.precedence.standings[by]
		s.summoned = true
		p.precedence.standings[by] = s
	}
}

// AsksForTurn reports whether the node must summon its peers now to get on the waiting list, even if it is yielding. It
// reports true at most once in an epoch.
func (p *Pool) AsksForTurn() bool {
	if !p.precedence.mustAsk {
		return false
	}
	for t := range p.sections() {
		if t.best.first() != nil {
			p.precedence.mustAsk = false
			p.Summoned(p.config.Self)
			return true
		}
	}
	return false
}

// YieldsTo returns the validator whose transaction or tick must be committed before this validator proposes anything,
// and the time at which this validator stops waiting for that. The time is zero if it yields to nobody.
func (p *Pool) YieldsTo() (favorite dag.Author, until time.Time) {
	r := &p.precedence
	if !r.yields || !r.standings[r.favorite].waits() {
		return 0, time.Time{}
	}
	favorite, _ = p.epoch.Committee.Author(r.favorite)
	return favorite, r.began.Add(tuning.LongestYield)
}

// noteServed sends the proposers of a block to the end of the waiting list.
func (p *Pool) noteServed(block *format.Block, usages []usage) {
	for author, u := range usages {
		if u.cost > 0 {
			p.precedence.standings[block.Validators[author].Key] = standing{served: block.Height}
		}
	}
}

// chooseFavorite updates the waiting list at the start of an epoch, and chooses the epoch's favorite if it needs one.
func (p *Pool) chooseFavorite(now time.Time) {
	last := p.precedence
	lasted := now.Sub(last.began)
	r := &p.precedence
	*r = precedence{standings: make(map[crypto.PublicKey]standing), began: now, mustAsk: lasted < tuning.ShortEpoch}
	if lasted >= tuning.ShortEpoch {
		return
	}
	if last.standings[last.favorite].missed > 0 && (last.alone || lasted >= tuning.LongestYield) {
		last.standings[last.favorite] = standing{served: p.height}
	}
	var waiting []format.Validator
	starved := false
	for _, v := range p.epoch.Validators {
		s := last.standings[v.Key]
		if s.summoned {
			s.summoned = false
			s.missed++
		}
		if s.waits() {
			starved = starved || s.missed >= tuning.MissedEpochs
			waiting = append(waiting, v)
		}
		r.standings[v.Key] = s
	}
	if !starved || !p.config.Uses(tuning.Favorites) {
		return
	}
	slices.SortStableFunc(waiting, func(a, b format.Validator) int {
		return cmp.Compare(r.standings[a.Key].served, r.standings[b.Key].served)
	})
	r.favorite = waiting[0].Key
	r.alone = r.favorite == last.favorite
	r.yields = !p.goesAlong(waiting)
}

// goesAlong reports whether the node may propose without yielding. It may if it is the favorite, or if the validators
// ahead of it on the waiting list have too little stake to witness a block by themselves.
func (p *Pool) goesAlong(waiting []format.Validator) bool {
	var ahead dag.Stake
	for _, v := range waiting {
		if v.Key == p.config.Self {
			return true
		}
		ahead += v.Stake
		if p.precedence.alone || ahead > p.epoch.Committee.Budget().Byzantine {
			break
		}
	}
	return false
}
