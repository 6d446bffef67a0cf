package chain

import (
	"bytes"
	"fmt"
	"net"
	"slices"
	"strconv"
	"unicode/utf8"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A Validator is one member of an epoch.
type Validator struct {
	Key   crypto.PublicKey `json:"key"`
	Stake dag.Stake        `json:"stake"`
	// Addr tells the [Network] where it is, in at most 255 bytes of UTF-8. If all in the
	// genesis are "host:port", all later ones must be.
	Addr string `json:"addr"`
}

const maxAddrBytes = 255

// An epoch is one set of validators. It is immutable.
type epoch struct {
	rules      *rules
	number     uint64
	validators []Validator // by key
	committee  *dag.Committee
	// origin is the digest of the header that ended the epoch before, or the genesis id. It is
	// zero if the epoch is known only from a trusted header.
	origin crypto.Digest
}

func (r *rules) epoch(number uint64, validators []Validator, origin crypto.Digest) (*epoch, error) {
	e := &epoch{rules: r, number: number, validators: sorted(validators), origin: origin}
	if err := e.enroll(validators); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrBadValidators, err)
	}
	return e, nil
}

func (e *epoch) enroll(given []Validator) (err error) {
	r := e.rules
	for _, v := range e.validators {
		if len(v.Addr) > maxAddrBytes || !utf8.ValidString(v.Addr) {
			return fmt.Errorf("the address of %v is not UTF-8 of at most %d bytes", v.Key, maxAddrBytes)
		}
		if formOf(v.Addr) < r.form {
			return fmt.Errorf("the address of %v is %q, not host:port", v.Key, v.Addr)
		}
	}
	if e.committee, err = committeeOf(given, r.params(e.number)); err != nil {
		return err
	}
	if e.share() < 2*cost(r.Params.MaxTransactionBytes) {
		return fmt.Errorf("Genesis.MaxBlockBytes (%d) has no room for two transactions of Params.MaxTransactionBytes (%d) from each of %d validators",
			r.MaxBlockBytes, r.Params.MaxTransactionBytes, len(e.validators))
	}
	return nil
}

// share returns what one validator's transactions may cost in a block.
func (e *epoch) share() int { return e.rules.MaxBlockBytes / len(e.validators) }

// cost returns what a transaction of some size is charged.
func cost(size int) int { return size + 32 }

// threshold returns the stake that signs a header. Any two such sets have an honest validator in
// common, so applications that disagree halt the chain and do not fork it. It is at most a quorum.
func (e *epoch) threshold() dag.Stake {
	byzantine := e.committee.Budget().Byzantine
	return byzantine + (e.committee.TotalStake()-byzantine)/2 + 1
}

func (e *epoch) consistsOf(validators []Validator) bool {
	return slices.Equal(e.validators, sorted(validators))
}

func (e *epoch) has(key crypto.PublicKey) bool {
	_, member := e.committee.Author(key)
	return member
}

func byKey(a, b Validator) int { return bytes.Compare(a.Key[:], b.Key[:]) }

func sorted(validators []Validator) []Validator {
	return slices.SortedFunc(slices.Values(validators), byKey)
}

// committeeOf orders the validators by key. An error numbers them as they were given.
func committeeOf(validators []Validator, params dag.Params) (*dag.Committee, error) {
	committee, err := dag.NewCommittee(members(sorted(validators)), params)
	if err != nil {
		_, err = dag.NewCommittee(members(validators), params)
	}
	return committee, err
}

func members(validators []Validator) (list []dag.Member) {
	for _, v := range validators {
		list = append(list, dag.Member{Key: v.Key, Stake: v.Stake})
	}
	return list
}

// An addrForm is how much an address looks like one of TCP.
type addrForm uint8

const (
	anyAddr addrForm = iota
	// withPort is all that transport.TCP needs to open.
	withPort
	withHostAndPortNumber
)

// formOf looks nothing up, since all nodes must come to the same answer.
func formOf(addr string) addrForm {
	host, port, err := net.SplitHostPort(addr)
	if err != nil || port == "" {
		return anyAddr
	}
	if number, err := strconv.ParseUint(port, 10, 16); err != nil || number == 0 || host == "" {
		return withPort
	}
	return withHostAndPortNumber
}
