package abcinode

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/keyclass"
)

// Any account can register a validator, and CometBFT accepts validator sets from which no committee could be made here.
// So the node distinguishes the application's validators from those that have a seat, which means a place in the
// chain's committee. A validator without a seat remains in all that the application is told, as one that never signs.

// powerDelay is the least time from one change of seats to the next, if the next changes only powers. It applies to
// Version2. Each change pauses ordering for a few round trips, and delegations may come in every block.
const powerDelay = 2 * time.Minute

var errNoSeats = fmt.Errorf("%w: none has an Ed25519 key that can sign", chain.ErrBadValidators)

// reseat sets the seats of the block after s.
func (o origin) reseat(before, s *state) error {
	s.seated = before.seated
	s.seatedAt = before.seatedAt
	seated, err := o.seat(s.next, s.incumbents())
	if err != nil {
		return err
	}
	mayWait := o.version == Version2 && before.Height > 0 && s.time.Sub(before.seatedAt) < powerDelay
	if seated.equal(before.seated) || mayWait && seated.sameKeys(before.seated) {
		return nil
	}
	s.seated = seated
	s.seatedAt = s.time
	return nil
}

// incumbents returns the seated validators that take precedence over any newcomer. An absent validator does not. Its
// key may be just another form of the newcomer's key, which someone has registered in order to keep the newcomer out.
func (s *state) incumbents() validatorSet {
	if s.seated.sameKeys(s.next) { // There is no newcomer.
		return s.seated
	}
	absent := make(map[string]bool)
	for i, away := range s.away {
		absent[string(s.votes.Votes[i].Validator.Address)] = away >= absenceGrace
	}
	return slices.DeleteFunc(slices.Clone(s.seated), func(m member) bool { return absent[m.address] })
}

// seat returns the most powerful members that can sign, as many as a committee has room for.
func (o origin) seat(members, incumbents validatorSet) (validatorSet, error) {
	seats := newSeating(members, incumbents)
	var seated validatorSet
	for _, m := range members {
		if len(seated) < o.mostSeats() && seats.admits(m) {
			seated = append(seated, m)
		}
	}
	if len(seated) == 0 {
		return nil, errNoSeats
	}
	return seated, nil
}

// A seating gives at most one seat to each private key. Anyone can derive other forms of a validator's public key, and
// must not be able to take its seat with one of them. So the validators that are already seated come first.
type seating struct {
	staying map[string]member
	// taken is nil until a newcomer needs it, since it takes milliseconds to make.
	taken map[keyclass.Class]bool
}

func newSeating(members, incumbents validatorSet) *seating {
	s := &seating{staying: make(map[string]member)}
	current := members.byAddress()
	for _, m := range incumbents {
		if _, stays := current[m.address]; stays {
			s.staying[m.address] = m
		}
	}
	return s
}

func (s *seating) admits(m member) bool {
	if _, stays := s.staying[m.address]; stays {
		return true
	}
	class, err := classOf(m)
	if err != nil {
		return false
	}
	if s.taken == nil {
		s.taken = make(map[keyclass.Class]bool)
		for _, incumbent := range s.staying {
			taken, _ := classOf(incumbent) // It was admitted before.
			s.taken[taken] = true
		}
	}
	free := !s.taken[class]
	s.taken[class] = true
	return free
}

// classOf returns an error if the member's key cannot sign here.
func classOf(m member) (class keyclass.Class, err error) {
	key, ok := m.ed25519()
	if !ok {
		return class, errors.New("it is no Ed25519 key")
	}
	if _, err := crypto.NewVerifier(key); err != nil {
		return class, err
	}
	return keyclass.Of(key)
}

// toChain converts a set of seated validators. It gives each validator its key as its address. Nodes must agree on the
// addresses in a committee, and ABCI carries none, so each node looks the real address up for itself.
func (s validatorSet) toChain() (list []chain.Validator) {
	for _, v := range s.toPublic() {
		list = append(list, chain.Validator{Key: v.Key, Stake: dag.Stake(v.Power), Addr: v.Key.String()})
	}
	return list
}
