// The build puts the SDK's compiled file in this one's place, so that a page needs no SDK.
export * from '@perdure/sdk/internal/run-tree';
