package home

import (
	"strings"

	cmt "github.com/cometbft/cometbft/types"

	"github.com/odontoceti-bft/odontoceti/examples/abci/abcinode"
	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/input"
)

// Settings returns the readers of the settings that all nodes must share, but that CometBFT's genesis has no place for.
func Settings(g *abcinode.Genesis) input.Fields {
	return input.Fields{
		"interval":     input.Duration(&g.Interval),
		"overlap":      input.QuotedNumber(&g.Overlap),
		"max_tx_bytes": input.QuotedNumber(&g.MaxTxBytes),
	}
}

// Params reads consensus parameters into p, which holds the defaults. It passes any other key to unknown.
func Params(p *cmt.ConsensusParams, unknown input.Reader) input.Reader {
	section := func(fields input.Fields) input.Reader { return input.OpenObject(fields, unknown) }
	return section(input.Fields{
		"block": section(input.Fields{"max_bytes": input.QuotedNumber(&p.Block.MaxBytes), "max_gas": input.QuotedNumber(&p.Block.MaxGas)}),
		"evidence": section(input.Fields{
			"max_age_num_blocks": input.QuotedNumber(&p.Evidence.MaxAgeNumBlocks),
			"max_age_duration":   input.QuotedNumber(&p.Evidence.MaxAgeDuration),
			"max_bytes":          input.QuotedNumber(&p.Evidence.MaxBytes),
		}),
		"validator": section(input.Fields{"pub_key_types": names(&p.Validator.PubKeyTypes)}),
		"version":   section(input.Fields{"app": input.QuotedNumber(&p.Version.App)}),
		"abci":      section(input.Fields{"vote_extensions_enable_height": input.QuotedNumber(&p.ABCI.VoteExtensionsEnableHeight)}),
		"authority": section(input.Fields{"authority": input.Text(&p.Authority.Authority)}),
	})
}

func names(into *[]string) input.Reader {
	return func(list input.Value) error {
		if list.Given() {
			*into = nil
		}
		return input.Array(func(v input.Value) error {
			*into = append(*into, "")
			return input.Name(&(*into)[len(*into)-1])(v)
		})(list)
	}
}

func inFileTerms(message string) string {
	return strings.NewReplacer(
		"Genesis.Interval", "interval",
		"Params.Overlap", "overlap",
		"Params.MaxTransactionBytes", "max_tx_bytes + 1", // the chain counts the envelope
		"Genesis.MaxBlockBytes", "consensus_params.block.max_bytes",
		"block.MaxBytes", "block.max_bytes",
		"block.MaxGas", "block.max_gas",
		"evidence.MaxAgeNumBlocks", "evidence.max_age_num_blocks",
		"evidence.MaxAgeDuration", "evidence.max_age_duration",
		"evidence.MaxBytesEvidence", "evidence.max_bytes",
		"evidence.MaxBytes", "evidence.max_bytes",
		"ABCI.VoteExtensionsEnableHeight", "abci.vote_extensions_enable_height",
		"params.Validator.PubKeyTypes", "validator.pub_key_types",
		"Validator.PubKeyTypes", "validator.pub_key_types",
	).Replace(message)
}
