package chain

import (
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A Validator is one of the validators of an epoch.
type Validator struct {
	Key   crypto.PublicKey `json:"key"`
	Stake dag.Stake        `json:"stake"`
	// Addr tells the [Network] where the validator is, in at most 255 bytes of UTF-8. If all addresses in the genesis
	// have the form "host:port", all later ones must have it too. A validator that cannot be dialed may name a port
	// that nobody serves.
	Addr string `json:"addr"`
}

// innerValidators keeps nil apart from empty: in a Result, only nil means that nothing changes.
func innerValidators(validators []Validator) []format.Validator {
	if validators == nil {
		return nil
	}
	inner := make([]format.Validator, len(validators))
	for i, v := range validators {
		inner[i] = format.Validator(v)
	}
	return inner
}

func outerValidators(validators []format.Validator) []Validator {
	outer := make([]Validator, len(validators))
	for i, v := range validators {
		outer[i] = Validator(v)
	}
	return outer
}
