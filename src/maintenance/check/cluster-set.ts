export { ClusterSet } from '../../layout/cluster-set.ts';
