package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"

	autocliv1 "cosmossdk.io/api/cosmos/autocli/v1"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/flags"
	runtimeservices "github.com/cosmos/cosmos-sdk/runtime/services"
	"github.com/cosmos/cosmos-sdk/types/module"
	"github.com/cosmos/gogoproto/proto"
	"github.com/iancoleman/strcase"
	"github.com/spf13/cobra"
	"google.golang.org/protobuf/reflect/protoreflect"
)

const flagRequest = "request"

// moduleQueries returns commands such as "bank balance". The SDK's modules only
// describe theirs, with a name, a gRPC method and the fields that the arguments fill.
func moduleQueries(modules *module.Manager) []*cobra.Command {
	var groups []*cobra.Command
	for name, options := range runtimeservices.ExtractAutoCLIOptions(modules.Modules) {
		queries := group(name, "Queries of the "+name+" module")
		for _, description := range options.GetQuery().GetRpcCommandOptions() {
			if !description.Skip {
				queries.AddCommand(describedQuery(options.Query.Service, description))
			}
		}
		if queries.HasSubCommands() {
			groups = append(groups, queries)
		}
	}
	return groups
}

func describedQuery(service string, description *autocliv1.RpcCommandOptions) *cobra.Command {
	fields := description.PositionalArgs
	required := slices.IndexFunc(fields, (*autocliv1.PositionalArgDescriptor).GetOptional)
	if required < 0 {
		required = len(fields)
	}
	cmd := &cobra.Command{
		Use:     cmp.Or(description.Use, strcase.ToKebab(description.RpcMethod)),
		Aliases: description.Alias,
		Short:   description.Short,
		Args:    cobra.RangeArgs(required, len(fields)),
	}
	flags.AddQueryFlagsToCmd(cmd)
	further := cmd.Flags().String(flagRequest, "{}", `Further fields of the request, such as {"pagination":{"limit":5}}`)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		ctx, err := client.GetClientQueryContext(cmd)
		if err != nil {
			return err
		}
		values := make(map[string]any)
		for i, arg := range args {
			values[fields[i].ProtoField] = arg
		}
		if err := json.Unmarshal([]byte(*further), &values); err != nil {
			return fmt.Errorf("--%s: %w", flagRequest, err)
		}
		request, err := json.Marshal(values)
		if err != nil {
			return err
		}
		return printQuery(ctx, service, description.RpcMethod, request)
	}
	return cmd
}

// printQuery calls a gRPC method with a request in JSON, and prints the answer.
func printQuery(ctx client.Context, service, method string, requestJSON []byte) error {
	found, err := ctx.InterfaceRegistry.FindDescriptorByName(protoreflect.FullName(service + "." + method))
	if err != nil {
		return err
	}
	signature := found.(protoreflect.MethodDescriptor)
	request, response := newMessage(signature.Input()), newMessage(signature.Output())
	if err := ctx.Codec.UnmarshalJSON(requestJSON, request); err != nil {
		return err
	}
	if err := ctx.Invoke(ctx.CmdContext, "/"+service+"/"+method, request, response); err != nil {
		return err
	}
	return ctx.PrintProto(response)
}

func newMessage(kind protoreflect.MessageDescriptor) proto.Message {
	return reflect.New(proto.MessageType(string(kind.FullName())).Elem()).Interface().(proto.Message)
}
