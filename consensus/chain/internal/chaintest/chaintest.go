// Package chaintest makes the keys, genesis and signed things that the chain's tests and its
// simulator share. Hosts are numbered from 0, and a host's number gives its key.
package chaintest

import (
	"crypto/ed25519"
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// Signer returns the private key of a host.
func Signer(host int) crypto.Signer {
	name := []byte{byte(host)}
	if host > math.MaxUint8 {
		name = append(name, byte(host>>8))
	}
	seed := crypto.Hash("test", name)
	return ed25519.NewKeyFromSeed(seed[:])
}

// Key returns the public key of a host.
func Key(host int) crypto.PublicKey {
	return crypto.PublicKey(Signer(host).Public().(ed25519.PublicKey))
}

// UpTo returns the first n hosts.
func UpTo(n int) []int {
	hosts := make([]int, n)
	for i := range hosts {
		hosts[i] = i
	}
	return hosts
}

// Validators returns hosts as validators with a stake of 1.
func Validators(hosts ...int) []format.Validator {
	var list []format.Validator
	for _, host := range hosts {
		list = append(list, format.Validator{Key: Key(host), Stake: 1, Addr: fmt.Sprintf("host-%d:1", host)})
	}
	return list
}

// Genesis returns that of a chain of the first n hosts.
func Genesis(n int) format.Genesis {
	return format.Genesis{Validators: Validators(UpTo(n)...), Settings: format.Settings{Params: dag.Params{Chain: "test"}}}
}

// Rules returns those of a genesis that must be good.
func Rules(t testing.TB, g format.Genesis) *format.Rules {
	t.Helper()
	rules, err := format.NewRules(g)
	check(t, err)
	return rules
}

// Sign gives h the signatures of some hosts, and returns it.
func Sign(t testing.TB, e *format.Epoch, h *format.Header, hosts ...int) *format.Header {
	t.Helper()
	for _, host := range hosts {
		signature, err := crypto.Sign(Signer(host), e.Statement(h.Digest()))
		check(t, err)
		author, _ := e.Committee.Author(Key(host))
		h.Signatures = append(h.Signatures, format.Signature{Author: author, Signature: signature})
	}
	slices.SortFunc(h.Signatures, func(a, b format.Signature) int { return int(a.Author) - int(b.Author) })
	return h
}

// Twins returns two blocks of the DAG that a host has signed for one round.
func Twins(t testing.TB, e *format.Epoch, host int, round dag.Round) [2]*dag.Block {
	t.Helper()
	self, _ := e.Committee.Author(Key(host))
	digest := crypto.Digest{byte(round - 1)}
	parents := []dag.Ref{{Author: self, Round: round - 1, Digest: digest}}
	for a := range dag.Author(e.Committee.Size()) {
		if a != self {
			parents = append(parents, dag.Ref{Author: a, Round: round - 1, Digest: digest})
		}
	}
	var blocks [2]*dag.Block
	for i := range blocks {
		draft := dag.Draft{Author: self, Round: round, Time: dag.Time(i), Parents: parents}
		block, err := draft.Sign(e.Committee, Signer(host))
		check(t, err)
		blocks[i] = block
	}
	return blocks
}

// Accusation returns the envelope that convicts a host of its [Twins].
func Accusation(t testing.TB, e *format.Epoch, host int, round dag.Round) []byte {
	t.Helper()
	twins := Twins(t, e, host, round)
	return format.Accusation(dag.Equivocation{First: twins[0].Header(), Second: twins[1].Header()})
}

// Proposal returns an author's part of a commit.
func Proposal(author dag.Author, envelopes ...[]byte) format.Proposal {
	return format.Proposal{Author: author, Envelopes: slices.Values(envelopes)}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
