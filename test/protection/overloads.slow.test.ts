import { describeOverloads } from './overloads.js';

describeOverloads(Array.from({ length: 20 }, (_, index) => 2 + index));
